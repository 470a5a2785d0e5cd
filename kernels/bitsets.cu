// The index that SEPC's trials prune with: 8-bit codes, and cumulative bitsets for each column.
//
// A block takes a tile of 1,024 rows by 32 columns. It reads with lanes across columns, as
// the table is laid out, and turns the tile in shared memory. Then a warp takes a column: ballots
// slice 32 rows' bins into bit planes, each lane keeps the planes of one word, and so each
// bitset is written 32 words at a time.
//
//   values   [n][d]
//   origin   [d]                   scale    [d]
//   codes    [n][code_words]       below    [d][n_edges][n_words]: rows whose bin < edge
//   n_below  [d][n_edges]: the popcounts of `below`; zero on entry

#include "binning.cuh"
#include "common.cuh"

constexpr int INDEX_THREADS = 256;
constexpr int TILE_ROWS = WARP * WARP;
constexpr int TILE_PITCH =
    TILE_ROWS + 4;  // an odd number of words, so that no two lanes share a bank
constexpr int BIN_BITS = 6;
constexpr u8 NO_BIN = 0xff;  // a missing value, or past the last row

template <typename T>
__global__ void __launch_bounds__(INDEX_THREADS)
    build_bitsets(const T* __restrict__ values, int n, int d, const T* __restrict__ origin,
                  const T* __restrict__ scale, int shift, u32* __restrict__ codes, int code_words,
                  u32* __restrict__ below, int* __restrict__ n_below) {
  __shared__ u8 bins[WARP][TILE_PITCH];
  constexpr int WARPS = INDEX_THREADS / WARP;
  const int column_tiles = (d + WARP - 1) / WARP;
  const int first_column = blockIdx.x % column_tiles * WARP;
  const i64 first_row = static_cast<i64>(blockIdx.x / column_tiles) * TILE_ROWS;
  const int n_edges = (256 >> shift) + 1;
  const i64 n_words = (static_cast<i64>(n) + WARP - 1) / WARP;
  const int tile_words = static_cast<int>(min(n_words - first_row / WARP, i64{WARP}));

  const int column = first_column + lane_id();
  for (int r = warp_id(); r < tile_words * WARP; r += WARPS) {
    const i64 row = first_row + r;
    u8 bin = NO_BIN;
    if (row < n && column < d) {
      const T value = values[row * d + column];
      const int code = code_of(value, origin[column], scale[column]);
      reinterpret_cast<u8*>(codes + row * code_words)[column] = static_cast<u8>(code);
      if (value == value) bin = static_cast<u8>(code >> shift);
    }
    bins[lane_id()][r] = bin;
  }
  __syncthreads();  // the tile is whole

  for (int c = warp_id(); c < WARP && first_column + c < d; c += WARPS) {
    u32 known = 0, planes[BIN_BITS] = {};
    for (int word = 0; word < tile_words; ++word) {
      const u8 bin = bins[c][word * WARP + lane_id()];
      const u32 has_bin = __ballot_sync(ALL_LANES, bin != NO_BIN);
      if (lane_id() == word) known = has_bin;
#pragma unroll
      for (int bit = 0; bit < BIN_BITS; ++bit) {
        const u32 plane = __ballot_sync(ALL_LANES, (bin >> bit) & 1);
        if (lane_id() == word) planes[bit] = plane;
      }
    }
    u32 so_far = 0;
    for (int edge = 0; edge < n_edges; ++edge) {
      const i64 bitset = static_cast<i64>(first_column + c) * n_edges + edge;
      if (lane_id() < tile_words) below[bitset * n_words + first_row / WARP + lane_id()] = so_far;
      const int count = warp_sum(__popc(so_far));
      if (lane_id() == 0) atomicAdd(&n_below[bitset], count);
      u32 in_bin = known;
#pragma unroll
      for (int bit = 0; bit < BIN_BITS; ++bit)
        in_bin &= (edge >> bit) & 1 ? planes[bit] : ~planes[bit];
      so_far |= in_bin;
    }
  }
}
