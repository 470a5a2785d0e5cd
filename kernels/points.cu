// The passes of the normal pieces. gpusub/backends/portable/points.py defines the results.
// Points lie an axis after another, so that a warp reads 32 rows of one axis at once. Every product
// and sum is exact, so a fused multiply-add changes nothing.
//
// place_points, take_points: a thread takes one coordinate of one row.
// score_points: a thread takes a row, with its coordinates in shared memory and its residuals in
//   registers. All lanes of a warp read the same four weights at a time.
// sum_products: a block takes a density and SUM_ROWS rows. It lists those that the density has won,
//   and loads 32 of them at a time. A thread sums the products of a few pairs of axes.
//
//   codes   [columns][n]   dims     [m]        values     [m][CODES]   axes  [d][m]
//   points  [d][n]         means    [k][d]     whitening  [k][d][(d + 3) / 4] of Four
//   scores  [k][n]         winners  [2][n]: the labels, and their scores
//   sums    [k][d + 1][d + 1], zeroed
//   costs   [k][n_categories][n_levels]; the categories' levels follow the d axes in points

#include "common.cuh"

using i8 = signed char;

constexpr int CODES = 128;
constexpr int LARGEST = 127;
constexpr int UNKNOWN = -128;
constexpr int MOST_AXES = 64;
constexpr int AXIS_BITS = 16;
constexpr float FARTHEST = 1 << 23;
constexpr int POINT_THREADS = 128;
constexpr int SUM_THREADS = 256;
constexpr int SUM_ROWS = 8192;  // whose products sum to less than 2^31
constexpr int PAIRS = ((MOST_AXES + 1) * (MOST_AXES + 1) + SUM_THREADS - 1) / SUM_THREADS;

struct alignas(16) Four {
  float weights[4];
};

__global__ void __launch_bounds__(POINT_THREADS)
    place_points(const u8* __restrict__ codes, i64 n, int m, const int* __restrict__ dims,
                 const i8* __restrict__ values, int d, int is_projected,
                 const int* __restrict__ axes, i8* __restrict__ points) {
  const i64 row = static_cast<i64>(blockIdx.x / d) * POINT_THREADS + threadIdx.x;
  const i64 axis = blockIdx.x % d;
  if (row >= n) return;
  if (!is_projected) {
    points[axis * n + row] = values[axis * CODES + codes[dims[axis] * n + row]];
    return;
  }
  i64 sum = 1 << (AXIS_BITS - 1);
  for (i64 j = 0; j < m; ++j) {
    sum += static_cast<i64>(axes[axis * m + j]) * values[j * CODES + codes[dims[j] * n + row]];
  }
  points[axis * n + row] = static_cast<i8>(max(min(sum >> AXIS_BITS, i64(LARGEST)), -i64(LARGEST)));
}

__global__ void __launch_bounds__(POINT_THREADS)
    take_points(const i8* __restrict__ points, i64 n, int d, const i64* __restrict__ rows,
                i64 n_taken, i8* __restrict__ taken) {
  const i64 at = static_cast<i64>(blockIdx.x / d) * POINT_THREADS + threadIdx.x;
  const i64 axis = blockIdx.x % d;
  if (at < n_taken) taken[axis * n_taken + at] = points[axis * n + rows[at]];
}

__device__ inline int residual_of(int coordinate, int mean) {
  return coordinate == UNKNOWN ? 0 : coordinate - mean;
}

// The loops are unrolled, since an index that varies would put the residuals in local memory.
__device__ inline int squared_distance(const i8* point, int d, const int* __restrict__ mean,
                                       const Four* __restrict__ whitening) {
  float residuals[MOST_AXES], total = 0;
#pragma unroll
  for (int first = 0; first < MOST_AXES; first += 4) {
    if (first >= d) break;
#pragma unroll
    for (int j = first; j < first + 4; ++j) {
      residuals[j] = j < d ? residual_of(point[j * POINT_THREADS], mean[j]) : 0;
    }
#pragma unroll 1
    for (int i = first; i < min(first + 4, d); ++i) {
      float white = 0;
#pragma unroll
      for (int j = 0; j <= first; j += 4) {
        const Four four = whitening[i * ((d + 3) / 4) + j / 4];
#pragma unroll
        for (int c = 0; c < 4; ++c) white = fmaf(four.weights[c], residuals[j + c], white);
      }
      total = fmaf(rintf(white), rintf(white), total);
    }
  }
  return static_cast<int>(min(total, +FARTHEST));
}

// With keeps_all, the result is scores. Otherwise it is winners.
__global__ void __launch_bounds__(POINT_THREADS, 2)
    score_points(const i8* __restrict__ points, i64 n, int d, int k, const int* __restrict__ means,
                 const float* __restrict__ whitening, const int* __restrict__ offsets, int least,
                 int n_categories, int n_levels, const int* __restrict__ costs, int keeps_all,
                 int* __restrict__ result) {
  const i64 row = static_cast<i64>(blockIdx.x) * POINT_THREADS + threadIdx.x;
  __shared__ i8 staged[MOST_AXES * POINT_THREADS];  // No thread reads another's coordinates.
  if (row >= n) return;
  i8* point = staged + threadIdx.x;
  for (int j = 0; j < d; ++j) point[j * POINT_THREADS] = points[j * n + row];
  int best = 0, label = -1;
  for (i64 c = 0; c < k; ++c) {
    const Four* weights = reinterpret_cast<const Four*>(whitening) + c * d * ((d + 3) / 4);
    int score = offsets[c] - squared_distance(point, d, means + c * d, weights);
#pragma unroll 1
    for (int j = 0; j < n_categories; ++j) {
      score -= costs[(c * n_categories + j) * n_levels + points[(d + j) * n + row]];
    }
    if (keeps_all) result[c * n + row] = score;
    if (label < 0 || score > best) {
      best = score;
      label = static_cast<int>(c);
    }
  }
  if (keeps_all) return;
  result[row] = best > least ? label : -1;
  result[n + row] = best;
}

__global__ void __launch_bounds__(SUM_THREADS, 2)
    sum_products(const i8* __restrict__ points, i64 n, int d, int k, const int* __restrict__ means,
                 const int* __restrict__ winners, u64* __restrict__ sums) {
  __shared__ int n_listed;
  __shared__ short listed[SUM_ROWS];
  __shared__ short tile[WARP][MOST_AXES + 2];
  const int c = blockIdx.x % k, side = d + 1;
  const i64 start = static_cast<i64>(blockIdx.x / k) * SUM_ROWS;
  if (threadIdx.x == 0) n_listed = 0;
  __syncthreads();  // the list is empty
  for (int r = threadIdx.x; r < SUM_ROWS && start + r < n; r += SUM_THREADS) {
    if (winners[start + r] == c) listed[atomicAdd(&n_listed, 1)] = static_cast<short>(r);
  }
  __syncthreads();  // the members are listed
  int totals[PAIRS] = {};
  for (int first = 0; first < n_listed; first += WARP) {
    const int count = min(WARP, n_listed - first);
    for (int j = warp_id(); j < side && lane_id() < count; j += SUM_THREADS / WARP) {
      const i64 row = start + listed[first + lane_id()];
      tile[lane_id()][j] = j < d ? residual_of(points[j * n + row], means[c * d + j]) : 1;
    }
    __syncthreads();  // the residuals are loaded
#pragma unroll
    for (int p = 0; p < PAIRS; ++p) {
      const int pair = p * SUM_THREADS + threadIdx.x;
      if (pair >= side * side) break;
#pragma unroll 1
      for (int r = 0; r < count; ++r) totals[p] += tile[r][pair / side] * tile[r][pair % side];
    }
    __syncthreads();  // the residuals have been read
  }
#pragma unroll
  for (int p = 0; p < PAIRS; ++p) {
    const i64 at = static_cast<i64>(c) * side * side + p * SUM_THREADS + threadIdx.x;
    if (totals[p] != 0) atomicAdd(&sums[at], static_cast<u64>(static_cast<i64>(totals[p])));
  }
}
