// SEPC's trials (Olson and Lyons 2010, Figure 3), over the index of bitsets.cu.
// gpusub/backends/portable/trials.py defines the results.
//
// draw_sets: a thread takes a trial, and draws its rows from a hash of its number.
// screen_trials: a warp takes a trial, with its lanes across columns. It drops the trial if its
//   codes allow too few columns, or its exact columns or their histograms too few rows. The
//   others go on the list `live`.
// count_trials: a block takes a live trial and puts its box in shared memory; a thread takes 32
//   rows as one word. ANDs of bitsets bound the count. Only if the trial can still reach its floor
//   are the rows in the bins at its bounds compared with the bounds. Then it goes on `hits`.
//
//   samples  [s][n_trials]: rows          width   [d]       floor  [d + 1]
//   reach    [code_words]: 4 columns each live    [n_trials][2]: trial, number of columns
//   lengths  [2]: of live and hits; zero  hits    [n_trials][3]: trial, columns, rows

#include "binning.cuh"
#include "common.cuh"
#include "counting.cuh"

constexpr int SCREEN_THREADS = 256;
constexpr int SCREEN_BLOCKS = 4;  // as for COUNT_BLOCKS

// What is needed to draw a trial's box.
template <typename T>
struct Trial {
  const T* __restrict__ values;
  const T* __restrict__ width;
  const T* __restrict__ origin;
  const T* __restrict__ scale;
  const int* __restrict__ sample;  // s rows, n_trials apart
  int s, n_trials, d, shift;

  __device__ int slots() const { return d; }

  // Whether the sample congregates in a column, and if so its interval.
  __device__ bool interval_at(int column, Interval<T>& out) const {
    if (column >= d) return false;
    T least = values[static_cast<i64>(sample[0]) * d + column], greatest = least;
    bool known = least == least;
    for (int m = 1; m < s; ++m) {
      const i64 row = sample[static_cast<i64>(m) * n_trials];
      const T value = values[row * d + column];
      known &= value == value;
      least = value < least ? value : least;
      greatest = value > greatest ? value : greatest;
    }
    if (!(known && greatest - least <= width[column])) return false;
    out.set(column, greatest - width[column], least + width[column], origin, scale, shift);
    return true;
  }
};

// Floyd's algorithm, over SplitMix64.
__global__ void __launch_bounds__(SCREEN_THREADS)
    draw_sets(i64 seed, i64 first_trial, int n, int* __restrict__ samples, int s, int n_trials) {
  const i64 number = static_cast<i64>(blockIdx.x) * SCREEN_THREADS + threadIdx.x;
  if (number >= n_trials) return;
  for (i64 i = 0; i < s; ++i) {
    u64 state = static_cast<u64>(s * (first_trial + number) + i) * 0x9E3779B97F4A7C15ull + seed;
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9ull;
    state = (state ^ state >> 27) * 0x94D049BB133111EBull;
    const int top = static_cast<int>(n - s + i);
    int drawn = static_cast<int>((state >> 32) * (top + 1) >> 32);
    for (i64 before = 0; before < i; ++before) {
      if (samples[before * n_trials + number] == drawn) drawn = top;
    }
    samples[i * n_trials + number] = drawn;
  }
}

template <typename T>
__global__ void __launch_bounds__(SCREEN_THREADS, SCREEN_BLOCKS)
    screen_trials(const T* __restrict__ values, int n, int d, const T* __restrict__ origin,
                  const T* __restrict__ scale, int shift, const T* __restrict__ width,
                  const i64* __restrict__ floor, const int* __restrict__ samples, int s,
                  int n_trials, int* __restrict__ live, int* lengths, const u32* __restrict__ codes,
                  const u32* __restrict__ reach, int code_words, int least_dims,
                  const int* __restrict__ n_below) {
  const int number = blockIdx.x * (SCREEN_THREADS / WARP) + warp_id();
  if (number >= n_trials) return;

  int close = 0;
  for (int word = lane_id(); word < code_words; word += WARP) {
    u32 least = ~0u, greatest = 0;
    for (int m = 0; m < s; ++m) {
      const i64 row = samples[static_cast<i64>(m) * n_trials + number];
      const u32 four = codes[row * code_words + word];
      least = __vminu4(least, four);
      greatest = __vmaxu4(greatest, four);
    }
    close += __popc(__vcmpleu4(greatest - least, reach[word])) / 8;  // no byte borrows
  }
  if (warp_sum(close) < least_dims) return;

  const Trial<T> trial{values, width, origin, scale, samples + number, s, n_trials, d, shift};
  int k = 0, bound = n;
  for (int first = 0; first < d; first += WARP) {
    Interval<T> interval;
    const bool congregates = trial.interval_at(first + lane_id(), interval);
    if (congregates) bound = min(bound, n_below[interval.last] - n_below[interval.first]);
    k += __popc(__ballot_sync(ALL_LANES, congregates));
  }
  if (warp_min(bound) >= floor[k] && lane_id() == 0) {
    const i64 slot = atomicAdd(&lengths[0], 1);
    live[2 * slot] = number;
    live[2 * slot + 1] = k;
  }
}

template <typename T>
__global__ void __launch_bounds__(COUNT_THREADS, COUNT_BLOCKS)
    count_trials(const T* __restrict__ values, int n, int d, const T* __restrict__ origin,
                 const T* __restrict__ scale, int shift, const T* __restrict__ width,
                 const i64* __restrict__ floor, const int* __restrict__ samples, int s,
                 int n_trials, const int* __restrict__ live, int* lengths,
                 const u32* __restrict__ below, int* __restrict__ hits) {
  __shared__ BoxTile<T> box;
  // The grid is sized without knowing how many trials are live, so that the host need not wait.
  for (i64 slot = blockIdx.x; slot < lengths[0]; slot += gridDim.x) {
    const int number = live[2 * slot], k = live[2 * slot + 1];
    const Trial<T> trial{values, width, origin, scale, samples + number, s, n_trials, d, shift};
    if (d <= BOX_COLUMNS) box.load(trial, 0);
    if (count_rows<false>(trial, box, below, n) < floor[k]) continue;
    const int count = count_rows<true>(trial, box, below, n);
    if (count < floor[k] || threadIdx.x != 0) continue;
    int* hit = hits + 3 * static_cast<i64>(atomicAdd(&lengths[1], 1));
    hit[0] = number;
    hit[1] = k;
    hit[2] = count;
  }
}
