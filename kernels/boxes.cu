// SEPC's trials on more rows of a table than the sample that their boxes were drawn from.
// gpusub/backends/portable/trials.py defines the results.
//
// count_boxes: a block takes a box and puts it in shared memory; a thread takes 32 rows as one
//   word. Rows are compared with the bounds only if the box's bins hold as many as it needs.
//
//   starts  [n_boxes + 1]: where each box begins in dims, lower and upper
//   need    [n_boxes]      counts  [n_boxes], zeroed

#include "binning.cuh"
#include "common.cuh"
#include "counting.cuh"

template <typename T>
struct GivenBox {
  const T* __restrict__ values;
  const T* __restrict__ origin;
  const T* __restrict__ scale;
  const int* __restrict__ dims;
  const T* __restrict__ lower;
  const T* __restrict__ upper;
  int size, d, shift;

  __device__ int slots() const { return size; }

  __device__ bool interval_at(int slot, Interval<T>& out) const {
    if (slot >= size) return false;
    out.set(dims[slot], lower[slot], upper[slot], origin, scale, shift);
    return true;
  }
};

template <typename T>
__global__ void __launch_bounds__(COUNT_THREADS, COUNT_BLOCKS)
    count_boxes(const T* __restrict__ values, int n, int d, const T* __restrict__ origin,
                const T* __restrict__ scale, int shift, const u32* __restrict__ below,
                const i64* __restrict__ starts, const int* __restrict__ dims,
                const T* __restrict__ lower, const T* __restrict__ upper,
                const i64* __restrict__ need, int* __restrict__ counts) {
  __shared__ BoxTile<T> box;
  const i64 at = starts[blockIdx.x];
  const int size = static_cast<int>(starts[blockIdx.x + 1] - at);
  const GivenBox<T> given{values, origin, scale, dims + at, lower + at, upper + at, size, d, shift};
  if (size <= BOX_COLUMNS) box.load(given, 0);
  if (count_rows<false>(given, box, below, n) < need[blockIdx.x]) return;
  const int count = count_rows<true>(given, box, below, n);
  if (count >= need[blockIdx.x] && threadIdx.x == 0) counts[blockIdx.x] = count;
}
