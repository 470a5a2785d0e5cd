// Histograms of pairs of columns; gpusub/backends/portable/codes.py defines the results.
//
// A block takes one pair, and keeps its histogram in shared memory. A thread takes a row: it reads
// the row's code in both columns, coalesced, and adds 1 to their cell.
//
//   columns  [d][n]: codes     pairs  [n_pairs][2]     counts  [n_pairs][PAIR_BINS][PAIR_BINS]

#include "common.cuh"

constexpr int HISTOGRAM_THREADS = 256;
constexpr int PAIR_BINS = 64;
constexpr int PAIR_CELLS = PAIR_BINS * PAIR_BINS;

__global__ void __launch_bounds__(HISTOGRAM_THREADS)
    pair_histograms(const u8* __restrict__ columns, i64 n, const int* __restrict__ pairs,
                    int* __restrict__ counts) {
  __shared__ int cells[PAIR_CELLS];
  const i64 pair = blockIdx.x;
  const u8 *first = columns + pairs[2 * pair] * n, *second = columns + pairs[2 * pair + 1] * n;
  for (int cell = threadIdx.x; cell < PAIR_CELLS; cell += HISTOGRAM_THREADS) cells[cell] = 0;
  __syncthreads();  // the cells are cleared
  for (i64 row = threadIdx.x; row < n; row += HISTOGRAM_THREADS) {
    atomicAdd(&cells[first[row] / 2 * PAIR_BINS + second[row] / 2], 1);
  }
  __syncthreads();  // the pair is counted
  for (int cell = threadIdx.x; cell < PAIR_CELLS; cell += HISTOGRAM_THREADS) {
    counts[pair * PAIR_CELLS + cell] = cells[cell];
  }
}
