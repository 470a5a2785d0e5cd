// ROCAT's passes over rows. gpusub/backends/portable/tallies.py defines the results.
//
// tally_cells: a block takes TALLY_CELLS cells of the listed rows, and counts them in shared memory
//   if there is room.
// cover_cells: a thread takes a cell of a cluster.
// sum_weights: a thread takes a listed row.
//
//   values, covers  [n][d]     rows  [n_listed]     dims  [k]
//   counts (zeroed), weights  [3][n_values]         totals  [n_listed]

#include "common.cuh"

constexpr int TALLY_THREADS = 256;
constexpr int TALLY_CELLS = 65536;
constexpr int SHARED_COUNTS = 8192;

__device__ inline int slot_of(const int* values, const short* covers, i64 cell, int n_values) {
  return min(static_cast<int>(covers[cell]), 2) * n_values + values[cell];
}

__global__ void __launch_bounds__(TALLY_THREADS, 4)
    tally_cells(const int* __restrict__ values, const short* __restrict__ covers, int d,
                const i64* __restrict__ rows, i64 n_listed, int n_values,
                u64* __restrict__ counts) {
  __shared__ int own[SHARED_COUNTS];
  const int n_shared = min(3 * n_values, SHARED_COUNTS);
  for (int i = threadIdx.x; i < n_shared; i += TALLY_THREADS) own[i] = 0;
  __syncthreads();  // the tallies are cleared
  const i64 start = static_cast<i64>(blockIdx.x) * TALLY_CELLS;
  const i64 stop = min(start + TALLY_CELLS, n_listed * d);
  for (i64 i = start + threadIdx.x; i < stop; i += TALLY_THREADS) {
    const int slot = slot_of(values, covers, rows[i / d] * d + i % d, n_values);
    if (slot < n_shared) {
      atomicAdd(&own[slot], 1);
    } else {
      atomicAdd(&counts[slot], 1ull);
    }
  }
  __syncthreads();  // the cells are tallied
  for (int i = threadIdx.x; i < n_shared; i += TALLY_THREADS) {
    if (own[i] > 0) atomicAdd(&counts[i], static_cast<u64>(own[i]));
  }
}

__global__ void __launch_bounds__(TALLY_THREADS, 4)
    cover_cells(short* __restrict__ covers, int d, const i64* __restrict__ rows, i64 n_listed,
                const int* __restrict__ dims, int k, int step) {
  const i64 i = static_cast<i64>(blockIdx.x) * TALLY_THREADS + threadIdx.x;
  if (i < n_listed * k) covers[rows[i / k] * d + dims[i % k]] += step;
}

__global__ void __launch_bounds__(TALLY_THREADS, 4)
    sum_weights(const int* __restrict__ values, const short* __restrict__ covers, int d,
                const i64* __restrict__ rows, i64 n_listed, const int* __restrict__ dims, int k,
                const i64* __restrict__ weights, int n_values, i64* __restrict__ totals) {
  const i64 listed = static_cast<i64>(blockIdx.x) * TALLY_THREADS + threadIdx.x;
  if (listed >= n_listed) return;
  i64 total = 0;
  for (int j = 0; j < k; ++j) {
    total += weights[slot_of(values, covers, rows[listed] * d + dims[j], n_values)];
  }
  totals[listed] = total;
}
