// The 8-bit code of a value; see gpusub/backends/binning.py. NaN gives 0.
template <typename T>
__device__ inline int code_of(T value, T origin, T scale) {
  const T place = (value - origin) * scale;
  return place > T(0) ? static_cast<int>(place < T(255) ? place : T(255)) : 0;
}
