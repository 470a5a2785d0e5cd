// SEPC's trials (Olson and Lyons 2010, Figure 3), over the index of bitsets.cu.
// gpusub/backends/portable/trials.py defines the results.
//
// screen_trials: a warp takes a trial, with its lanes across columns. It drops the trial if its
//   codes allow too few columns, or its exact columns or their histograms too few rows. The
//   others go on the list `live`.
// count_trials: a block takes a live trial and puts its box in shared memory; a thread takes 32
//   rows as one word. ANDs of bitsets bound the count. Only if the trial can still win are the
//   rows in the bins at its bounds compared with the bounds. An atomic maximum reduces the batch.
//
//   samples  [s][n_trials]: positions     width   [d]       floor  [d + 1]
//   reach    [code_words]: 4 columns each live    [n_trials][2]: trial, number of columns
//   keys     [d + 1]: count << 32 | ~trial        each    [2][n_trials], if keep_each

#include "binning.cuh"
#include "common.cuh"
#include "counting.cuh"

constexpr int SCREEN_THREADS = 256;
constexpr int SCREEN_BLOCKS = 4;  // as for COUNT_BLOCKS

// What is needed to draw a trial's box.
template <typename T>
struct Trial {
  const T* __restrict__ values;
  const i64* __restrict__ rows;
  const T* __restrict__ width;
  const T* __restrict__ origin;
  const T* __restrict__ scale;
  const int* __restrict__ sample;  // s positions, n_trials apart
  int s, n_trials, d, shift;

  __device__ int slots() const { return d; }

  // Whether the sample congregates in a column, and if so its interval.
  __device__ bool interval_at(int column, Interval<T>& out) const {
    if (column >= d) return false;
    T least = values[rows[sample[0]] * d + column], greatest = least;
    bool known = least == least;
    for (int m = 1; m < s; ++m) {
      const T value = values[rows[sample[static_cast<i64>(m) * n_trials]] * d + column];
      known &= value == value;
      least = value < least ? value : least;
      greatest = value > greatest ? value : greatest;
    }
    if (!(known && greatest - least <= width[column])) return false;
    out.set(column, greatest - width[column], least + width[column], origin, scale, shift);
    return true;
  }
};

template <typename T>
__global__ void __launch_bounds__(SCREEN_THREADS, SCREEN_BLOCKS)
    screen_trials(const T* __restrict__ values, const i64* __restrict__ rows, int n, int d,
                  const T* __restrict__ width, const T* __restrict__ origin,
                  const T* __restrict__ scale, int shift, const int* __restrict__ samples, int s,
                  int n_trials, const i64* __restrict__ floor, const u32* __restrict__ codes,
                  const u32* __restrict__ reach, int code_words, int least_dims,
                  const int* __restrict__ n_below, int* __restrict__ live,
                  int* __restrict__ n_live) {
  const int number = blockIdx.x * (SCREEN_THREADS / WARP) + warp_id();
  if (number >= n_trials) return;

  int close = 0;
  for (int word = lane_id(); word < code_words; word += WARP) {
    u32 least = ~0u, greatest = 0;
    for (int m = 0; m < s; ++m) {
      const i64 position = samples[static_cast<i64>(m) * n_trials + number];
      const u32 four = codes[position * code_words + word];
      least = __vminu4(least, four);
      greatest = __vmaxu4(greatest, four);
    }
    close += __popc(__vcmpleu4(greatest - least, reach[word])) / 8;  // no byte borrows
  }
  if (warp_sum(close) < least_dims) return;

  const Trial<T> trial{values, rows, width, origin, scale, samples + number, s, n_trials, d, shift};
  int k = 0, bound = n;
  for (int first = 0; first < d; first += WARP) {
    Interval<T> interval;
    const bool congregates = trial.interval_at(first + lane_id(), interval);
    if (congregates) bound = min(bound, n_below[interval.last] - n_below[interval.first]);
    k += __popc(__ballot_sync(ALL_LANES, congregates));
  }
  if (warp_min(bound) >= floor[k] && lane_id() == 0) {
    const i64 slot = atomicAdd(n_live, 1);
    live[2 * slot] = number;
    live[2 * slot + 1] = k;
  }
}

template <typename T>
__global__ void __launch_bounds__(COUNT_THREADS, COUNT_BLOCKS)
    count_trials(const T* __restrict__ values, const i64* __restrict__ rows, int n, int d,
                 const T* __restrict__ width, const T* __restrict__ origin,
                 const T* __restrict__ scale, int shift, const int* __restrict__ samples, int s,
                 int n_trials, const i64* __restrict__ floor, const u32* __restrict__ below,
                 const int* __restrict__ live, const int* __restrict__ n_live, int first_trial,
                 u64* keys, int keep_each, int* __restrict__ each) {
  __shared__ BoxTile<T> box;
  __shared__ i64 need;
  // The grid is sized without knowing how many trials are live, so that the host need not wait.
  for (i64 slot = blockIdx.x; slot < *n_live; slot += gridDim.x) {
    const int number = live[2 * slot], k = live[2 * slot + 1];
    const Trial<T> trial{values,           rows, width,    origin, scale,
                         samples + number, s,    n_trials, d,      shift};
    __syncthreads();  // the previous `need` has been read
    if (threadIdx.x == 0) {
      // A tie with the best so far is still counted: this trial may be the earlier one.
      const i64 best = keep_each ? 0 : static_cast<i64>(atomicMax(&keys[k], u64{0}) >> 32);
      need = max(floor[k], best);
    }
    if (d <= BOX_COLUMNS) box.load(trial, 0);
    const int bound = count_rows<false>(trial, box, below, n);  // its barriers publish `need`
    if (bound < need) continue;
    const int count = count_rows<true>(trial, box, below, n);
    if (count < need || threadIdx.x != 0) continue;
    atomicMax(&keys[k], static_cast<u64>(count) << 32 | ~static_cast<u32>(first_trial + number));
    if (keep_each) {
      each[number] = k;
      each[static_cast<i64>(n_trials) + number] = count;
    }
  }
}
