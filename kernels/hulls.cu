// The smallest box around each label's rows. gpusub/backends/portable/boxes.py defines the results.
//
// label_hulls: a warp takes ROWS rows in turn, and a lane one of the row's label's columns. Bounds
//   are whole numbers in the order of the floats that they stand for, so that atomicMax applies.
//   After the first few rows nearly none moves a bound, and a plain read spares the atomic.
//
//   values  [n][d]     labels  [n], if is_labelled; else all 0  starts  [k + 1]     dims
//   [starts[k]] bounds  [starts[k]][2]: of the negated values and of the values; 0 stands for none

#include "common.cuh"

constexpr int HULL_THREADS = 256;
constexpr int ROWS = 32;

__device__ inline void raise_to(u64* bound, double value) {
  const u64 bits = static_cast<u64>(__double_as_longlong(value));
  const u64 key = bits >> 63 ? ~bits : bits | 1ull << 63;
  if (value == value && key > *bound) atomicMax(bound, key);
}

template <typename T>
__global__ void __launch_bounds__(HULL_THREADS, 4)
    label_hulls(const T* __restrict__ values, i64 n, int d, const int* __restrict__ labels,
                int is_labelled, const int* __restrict__ starts, const int* __restrict__ dims,
                u64* bounds) {
  const i64 first = (static_cast<i64>(blockIdx.x) * (HULL_THREADS / WARP) + warp_id()) * ROWS;
  for (i64 row = first; row < min(first + ROWS, n); ++row) {
    const int label = is_labelled ? labels[row] : 0;
    if (label < 0) continue;
    for (int slot = starts[label] + lane_id(); slot < starts[label + 1]; slot += WARP) {
      const double value = values[row * d + dims[slot]];
      raise_to(bounds + 2 * static_cast<i64>(slot), -value);
      raise_to(bounds + 2 * static_cast<i64>(slot) + 1, value);
    }
  }
}
