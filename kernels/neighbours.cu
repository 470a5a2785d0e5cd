// The guided trials. gpusub/backends/portable/neighbours.py defines the results.
//
// nearest_rows: a warp takes an anchor, and a lane one row at a time, four columns to an
//   instruction. The nearest rows so far are held in order, one in each lane.
//
//   words     [n_words][n]: four columns of a row in each     anchors  [n_anchors]
//   sets      [n_anchors][size]                               agreeing [n_anchors][n_words]

#include "common.cuh"

constexpr int NEIGHBOUR_THREADS = 128;
constexpr u32 WINDOWS = 26 * 0x01010101u;

__global__ void __launch_bounds__(NEIGHBOUR_THREADS)
    nearest_rows(const u32* __restrict__ words, int n, int n_words, const int* __restrict__ anchors,
                 int n_anchors, int size, int* __restrict__ sets, u32* __restrict__ agreeing) {
  const i64 number = static_cast<i64>(blockIdx.x) * (NEIGHBOUR_THREADS / WARP) + warp_id();
  if (number >= n_anchors) return;
  const u32* anchor = words + anchors[number];
  u64 kept = ~0ull, bound = kept;  // a distance above a row: the least is nearest, then earliest
  for (int first = 0; first < n; first += WARP) {
    const int row = first + lane_id();
    u64 key = ~0ull;
    if (row < n) {
      u32 distance = 0;
      for (i64 at = 0; at < static_cast<i64>(n_words) * n; at += n) {
        distance += __vsadu4(__vminu4(__vabsdiffu4(words[at + row], anchor[at]), WINDOWS), 0);
      }
      key = static_cast<u64>(distance) << 32 | row;
    }
    for (u32 nearer = __ballot_sync(ALL_LANES, key < bound); nearer; nearer &= nearer - 1) {
      const u64 entering = __shfl_sync(ALL_LANES, key, __ffs(nearer) - 1);
      const u64 before = __shfl_sync(ALL_LANES, kept, max(lane_id() - 1, 0));
      if (entering < kept) kept = lane_id() > 0 && entering < before ? before : entering;
      if ((nearer & (nearer - 1)) == 0) bound = __shfl_sync(ALL_LANES, kept, size - 1);
    }
  }
  const bool in_set = lane_id() < size;
  const int row = static_cast<int>(kept & ALL_LANES);
  if (in_set) sets[number * size + lane_id()] = row;
  for (int word = 0; word < n_words; ++word) {
    const i64 at = static_cast<i64>(word) * n;
    const u32 gaps = in_set ? __vabsdiffu4(words[at + row], anchor[at]) : WINDOWS;
    // Each byte counts to 32 at most, so one sum serves all four.
    const int counts = warp_sum(~__vcmpleu4(WINDOWS, gaps) & 0x01010101u);
    if (lane_id() == 0) agreeing[number * n_words + word] = counts;
  }
}
