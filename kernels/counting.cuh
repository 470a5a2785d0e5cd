// How a block counts the rows in one box, over the index of bitsets.cu. A thread takes 32 rows as
// one word. Needs binning.cuh and common.cuh.
//
// A Source has `values` and `d` as the index has them, and gives the box's intervals:
// `interval_at(slot, out)` says whether one of its `slots()` holds one.

constexpr int COUNT_THREADS = 128;  // two words each of a round's usual sample
// Resident blocks to plan registers for. Left to aim higher, ptxas spills.
constexpr int COUNT_BLOCKS = 4;
constexpr int BOX_COLUMNS = 512;

template <typename T>
struct Interval {
  T lower, upper;
  i64 first, last;  // the bitsets of the rows below its first bin, and up to its last
  int column;

  __device__ void set(int j, T from, T to, const T* origin, const T* scale, int shift) {
    const i64 bitsets = static_cast<i64>(j) * ((256 >> shift) + 1);
    column = j;
    lower = from;
    upper = to;
    first = bitsets + (code_of(from, origin[j], scale[j]) >> shift);
    last = bitsets + (code_of(to, origin[j], scale[j]) >> shift) + 1;
  }
};

// The intervals in BOX_COLUMNS slots, packed in any order.
template <typename T>
struct BoxTile {
  Interval<T> intervals[BOX_COLUMNS];
  int size;

  template <typename Source>
  __device__ void load(const Source& source, int first_slot) {
    __syncthreads();  // the previous tile has been read
    if (threadIdx.x == 0) size = 0;
    __syncthreads();
    const int end = min(source.slots(), first_slot + BOX_COLUMNS);
    for (int first = first_slot + warp_id() * WARP; first < end; first += COUNT_THREADS) {
      Interval<T> interval;
      const bool present = source.interval_at(first + lane_id(), interval);
      const u32 ballot = __ballot_sync(ALL_LANES, present);
      const int start = lane_id() == 0 ? atomicAdd(&size, __popc(ballot)) : 0;
      const int place = __shfl_sync(ALL_LANES, start, 0) + votes_before(ballot);
      if (present) intervals[place] = interval;
    }
    __syncthreads();  // the box is whole
  }
};

// The rows of `held` that lie in a bin at one of an interval's bounds, and miss the bound.
template <typename T, typename Source>
__device__ inline u32 misses(const Source& source, const Interval<T>& interval, u32 held,
                             const u32* __restrict__ below, i64 word, i64 n_words) {
  u32 missed = 0;
  u32 doubtful = held & (below[(interval.first + 1) * n_words + word] |
                         ~below[(interval.last - 1) * n_words + word]);
  for (; doubtful; doubtful &= doubtful - 1) {
    const int bit = __ffs(doubtful) - 1;
    const T value = source.values[(word * WARP + bit) * source.d + interval.column];
    if (value < interval.lower || value > interval.upper) missed |= 1u << bit;
  }
  return missed;
}

// The rows in a box or, unless EXACT, in its bins. A box of one tile is already loaded.
template <bool EXACT, typename T, typename Source>
__device__ inline int count_rows(const Source& source, BoxTile<T>& box,
                                 const u32* __restrict__ below, int n) {
  const i64 n_words = (static_cast<i64>(n) + WARP - 1) / WARP;
  int count = 0;
  for (i64 first_word = 0; first_word < n_words; first_word += COUNT_THREADS) {
    const i64 word = first_word + threadIdx.x;
    const i64 rows_left = n - word * WARP;
    u32 held = rows_left >= WARP ? ~0u : rows_left > 0 ? (1u << rows_left) - 1 : 0;
    for (int first_slot = 0; first_slot < source.slots(); first_slot += BOX_COLUMNS) {
      if (source.slots() > BOX_COLUMNS) box.load(source, first_slot);
      for (int i = 0; i < box.size && held; ++i) {
        const Interval<T>& interval = box.intervals[i];
        held &= below[interval.last * n_words + word] & ~below[interval.first * n_words + word];
      }
      for (int i = 0; EXACT && i < box.size && held; ++i) {
        held &= ~misses(source, box.intervals[i], held, below, word, n_words);
      }
    }
    count += __popc(held);
  }
  return block_sum<COUNT_THREADS>(count);
}
