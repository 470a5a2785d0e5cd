// CASH's cell counting; gpusub/backends/portable/cells.py defines the results.
//
// A block takes CELLS cells by CELL_THREADS points. A thread takes a point: it loads each of its
// coordinates once, coalesced, and folds it into the bounds of all the block's cells, which it
// keeps in registers. The cells' angles come through a shared tile that all lanes read at one
// address. A ballot and a popcount turn a warp's answers into one atomic add.
//
//   columns  [d][n]                      angles  [n_cells][d - 1][4]: cos, sin at start; at end
//   bands    [n_cells][n_bands][2]       counts  [n_cells][n_bands]: zero on entry

#include "common.cuh"

constexpr int CELL_THREADS = 128;
constexpr int CELL_BLOCKS = 2;  // resident blocks to plan registers for
constexpr int CELLS = 8;
constexpr int TILE_ANGLES = 32;

// The greatest p cos a + q sin a between two angles.
template <typename T>
__device__ inline T greatest_between(T p, T q, const T (&ends)[4]) {
  const T cos0 = ends[0], sin0 = ends[1], cos1 = ends[2], sin1 = ends[3];
  if (q * cos0 >= p * sin0 && q * cos1 <= p * sin1) return sqrt(p * p + q * q);
  return max(p * cos0 + q * sin0, p * cos1 + q * sin1);
}

template <typename T>
__global__ void __launch_bounds__(CELL_THREADS, CELL_BLOCKS)
    count_cells(const T* __restrict__ columns, int n, int d, const T* __restrict__ angles,
                const T* __restrict__ bands, int n_cells, int n_bands, int* __restrict__ counts) {
  __shared__ T tile[CELLS][TILE_ANGLES][4];
  const int point_tiles = (n - 1) / CELL_THREADS + 1;
  const i64 first_cell = static_cast<i64>(blockIdx.x / point_tiles) * CELLS;
  const i64 point = static_cast<i64>(blockIdx.x % point_tiles) * CELL_THREADS + threadIdx.x;
  const bool is_point = point < n;

  T greatest[CELLS], least_negated[CELLS];
  const T innermost = is_point ? columns[static_cast<i64>(d - 1) * n + point] : T(0);
#pragma unroll
  for (int c = 0; c < CELLS; ++c) {
    greatest[c] = innermost;
    least_negated[c] = -innermost;
  }

  for (int end = d - 1; end > 0; end -= TILE_ANGLES) {
    const int start = max(end - TILE_ANGLES, 0), length = 4 * (end - start);
    __syncthreads();  // the previous angles have been read
    for (int item = threadIdx.x; item < CELLS * length; item += CELL_THREADS) {
      const int c = item / length, offset = item % length;
      const i64 cell = min(first_cell + c, static_cast<i64>(n_cells - 1));
      tile[c][offset / 4][offset % 4] = angles[(cell * (d - 1) + start) * 4 + offset];
    }
    __syncthreads();  // the angles are loaded
    for (int i = end - 1; i >= start; --i) {
      const T p = is_point ? columns[static_cast<i64>(i) * n + point] : T(0);
#pragma unroll
      for (int c = 0; c < CELLS; ++c) {
        greatest[c] = greatest_between(p, greatest[c], tile[c][i - start]);
        least_negated[c] = greatest_between(-p, least_negated[c], tile[c][i - start]);
      }
    }
  }

#pragma unroll
  for (int c = 0; c < CELLS; ++c) {
    for (int band = 0; band < n_bands && first_cell + c < n_cells; ++band) {
      const i64 slot = (first_cell + c) * n_bands + band;
      const bool crosses =
          greatest[c] >= bands[2 * slot] && -least_negated[c] <= bands[2 * slot + 1];
      const u32 ballot = __ballot_sync(ALL_LANES, is_point && crosses);
      if (lane_id() == 0 && ballot) atomicAdd(&counts[slot], __popc(ballot));
    }
  }
}
