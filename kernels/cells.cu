// CASH's cell counting; gpusub/backends/portable/cells.py defines the results.
//
// A warp takes a cell, and has a histogram of its own in shared memory. A lane takes a point: it
// finds the point's interval of distances, and adds 1 where that opens and -1 where it closes. The
// warps of a block read the same points, coalesced, so most loads hit the cache. Last, each lane
// runs through 32 bins, and one joins the 32 results into the greatest running sum.
//
//   columns  [d + 1][n]: coordinates, then lengths     counts  [n_cells]
//   cells    [d + 1][n_cells]: normals, then radii

#include "common.cuh"

constexpr int CELL_THREADS = 128;
constexpr int CELL_WARPS = CELL_THREADS / WARP;
constexpr int N_BINS = WARP * WARP;

__device__ inline int bin_of(float place) {
  return static_cast<int>(min(max(place, 0.0f), static_cast<float>(N_BINS - 2)));
}

__global__ void __launch_bounds__(CELL_THREADS)
    count_cells(const float* __restrict__ columns, int n, int d, float margin,
                const float* __restrict__ cells, int n_cells, int* __restrict__ counts) {
  __shared__ int all_steps[CELL_WARPS][WARP][WARP + 1];  // padded, so that lanes share no bank
  auto& steps = all_steps[warp_id()];
  const i64 cell = static_cast<i64>(blockIdx.x) * CELL_WARPS + warp_id();
  for (int row = 0; row < WARP; ++row) steps[row][lane_id()] = 0;
  __syncthreads();  // the histograms are cleared

  for (i64 point = lane_id(); point < n && cell < n_cells; point += WARP) {
    float along = N_BINS / 2;
    for (i64 j = 0; j < d; ++j) along += cells[j * n_cells + cell] * columns[j * n + point];
    const float radius = cells[static_cast<i64>(d) * n_cells + cell];
    const float slack = radius * columns[static_cast<i64>(d) * n + point] + margin;
    const int opens = bin_of(along - slack), closes = bin_of(along + slack) + 1;
    atomicAdd(&steps[opens / WARP][opens % WARP], 1);
    atomicAdd(&steps[closes / WARP][closes % WARP], -1);
  }
  __syncthreads();  // the intervals are counted

  int total = 0, peak = 0;
  for (int column = 0; column < WARP; ++column) {
    total += steps[lane_id()][column];
    peak = max(peak, total);
  }
  steps[lane_id()][0] = total;
  steps[lane_id()][1] = peak;
  __syncthreads();  // the rows are summed

  if (lane_id() != 0 || cell >= n_cells) return;
  int before = 0, best = 0;
  for (int row = 0; row < WARP; ++row) {
    best = max(best, before + steps[row][1]);
    before += steps[row][0];
  }
  counts[cell] = best;
}
