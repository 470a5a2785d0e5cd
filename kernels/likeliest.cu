// Rows against flats. gpusub/backends/portable/likeliest.py defines the results and the arrays.
//
// likeliest_flat: a thread takes a row. A warp reads each number of a flat at once.
//
//   values  [n][d]     labels  [n]

#include "common.cuh"

constexpr int FLAT_THREADS = 256;
constexpr double TAIL_SLOPE = 1.5;

template <typename T>
__global__ void __launch_bounds__(FLAT_THREADS, 4)
    likeliest_flat(const T* __restrict__ values, i64 n, int d, int n_flats,
                   const int* __restrict__ starts, const int* __restrict__ dims,
                   const double* __restrict__ frames, const double* __restrict__ weights,
                   const double* __restrict__ axes, const double* __restrict__ scalars,
                   int* __restrict__ labels) {
  const i64 row = static_cast<i64>(blockIdx.x) * FLAT_THREADS + threadIdx.x;
  if (row >= n) return;
  const T* own = values + row * d;
  const auto offset_at = [&](int slot) {
    return (static_cast<double>(own[dims[slot]]) - frames[2 * slot]) * frames[2 * slot + 1];
  };
  double best = 0;
  int label = -1;
  for (int f = 0; f < n_flats && (label < 0 || scalars[5 * f + 4] == scalars[5 * label + 4]); ++f) {
    const int first = starts[3 * f], stop = starts[3 * f + 3];
    double miss = 0, far = 0;
    for (int slot = first; slot < stop; ++slot) miss += offset_at(slot) * offset_at(slot);
    miss *= scalars[5 * f];
    const double* weight = axes + starts[3 * f + 2];
    for (int axis = starts[3 * f + 1]; axis < starts[3 * f + 4]; ++axis) {
      double t = 0;
      for (int slot = first; slot < stop; ++slot) t += offset_at(slot) * *weight++;
      miss += weights[2 * axis] * (t * t);
      far += weights[2 * axis + 1] * (t * t);
    }
    if (!(miss <= scalars[5 * f + 1])) continue;
    const double knee = scalars[5 * f + 2];
    if (miss > knee * knee) miss = knee * knee + 2 * TAIL_SLOPE * (sqrt(miss) - knee);
    const double score = scalars[5 * f + 3] - 0.5 * (far + miss);
    if (label < 0 || score > best) {
      best = score;
      label = f;
    }
  }
  labels[row] = label;
}
