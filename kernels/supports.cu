// STATPC's ranking of 2D supports; gpusub/backends/portable/supports.py defines the results.
//
// count_pairs: a block takes one window and a tile of 32 by 32 pairs of columns. For 1,024 rows at
//   a time, its warps read the tile's 64 columns, coalesced, and ballot them into bitsets in shared
//   memory. A thread takes four pairs, and adds up the popcounts of their ANDs.
// rank_pairs: a block takes one window, and picks its greatest keys one at a time.
//
//   columns  [d][n]                       lower, upper  [windows][d]
//   supports [windows][d][d], i < j only  keys          [windows][top]: support << 32 | ~(i d + j)

#include "common.cuh"

constexpr int PAIR_THREADS = 256;
constexpr int PAIR_WARPS = PAIR_THREADS / WARP;
constexpr int TILE_WORDS = 32;

template <typename T>
__global__ void __launch_bounds__(PAIR_THREADS)
    count_pairs(const T* __restrict__ columns, int n, int d, const T* __restrict__ lower,
                const T* __restrict__ upper, int* __restrict__ supports) {
  __shared__ u32 bits[2 * WARP][TILE_WORDS + 1];  // padded, so that no two lanes share a bank
  const int tiles = (d + WARP - 1) / WARP;
  const i64 window = blockIdx.x / (tiles * tiles);
  const int first_i = blockIdx.x / tiles % tiles * WARP, first_j = blockIdx.x % tiles * WARP;
  if (first_j < first_i) return;
  const int j_side = first_i == first_j ? 0 : WARP;  // on the diagonal, both sides are the same

  int counts[WARP / PAIR_WARPS] = {};
  for (i64 first_row = 0; first_row < n; first_row += TILE_WORDS * WARP) {
    const int words = static_cast<int>(min((n - first_row + WARP - 1) / WARP, i64{TILE_WORDS}));
    __syncthreads();  // the previous bitsets have been read
    for (int slot = warp_id(); slot < WARP + j_side; slot += PAIR_WARPS) {
      const int column = slot < WARP ? first_i + slot : first_j + slot - WARP;
      if (column >= d) continue;
      const T low = lower[window * d + column], high = upper[window * d + column];
      for (int word = 0; word < words; ++word) {
        const i64 row = first_row + word * WARP + lane_id();
        const T value = columns[static_cast<i64>(column) * n + min(row, static_cast<i64>(n - 1))];
        const u32 ballot = __ballot_sync(ALL_LANES, row < n && value >= low && value <= high);
        if (lane_id() == 0) bits[slot][word] = ballot;
      }
    }
    __syncthreads();  // the bitsets are whole
    // Slots past the last column hold leavings. Their counts are never stored.
    for (int word = 0; word < words; ++word) {
      const u32 mine = bits[j_side + lane_id()][word];
#pragma unroll
      for (int k = 0; k < WARP / PAIR_WARPS; ++k) {
        counts[k] += __popc(mine & bits[warp_id() + k * PAIR_WARPS][word]);
      }
    }
  }
#pragma unroll
  for (int k = 0; k < WARP / PAIR_WARPS; ++k) {
    const int i = first_i + warp_id() + k * PAIR_WARPS, j = first_j + lane_id();
    if (i < j && j < d) supports[(window * d + i) * d + j] = counts[k];
  }
}

template <typename T>  // unused: every kernel is instantiated for each type of table
__global__ void __launch_bounds__(PAIR_THREADS)
    rank_pairs(const int* __restrict__ supports, int d, int top, u64* __restrict__ keys) {
  __shared__ u64 partial[PAIR_WARPS];
  const i64 window = blockIdx.x;
  u64 previous = ~u64{0};
  for (int place = 0; place < top; ++place) {
    u64 best = 0;
    for (int i = warp_id(); i < d; i += PAIR_WARPS) {
      for (int j = i + 1 + lane_id(); j < d; j += WARP) {
        const u64 support = supports[(window * d + i) * d + j];
        const u64 key = support << 32 | ~(static_cast<u32>(i) * d + j);
        if (key < previous) best = max(best, key);
      }
    }
    for (int step = WARP / 2; step > 0; step /= 2) {
      best = max(best, __shfl_xor_sync(ALL_LANES, best, step));
    }
    __syncthreads();  // the previous maxima have been read
    if (lane_id() == 0) partial[warp_id()] = best;
    __syncthreads();  // the maxima are written
    for (int warp = 0; warp < PAIR_WARPS; ++warp) best = max(best, partial[warp]);
    if (threadIdx.x == 0) keys[window * top + place] = best;
    previous = best;
  }
}
