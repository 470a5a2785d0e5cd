// CASH's proposals. gpusub/backends/portable/near_flats.py defines the results.
//
// count_flags: a warp takes a flag and FLAG_ROWS points, and a lane one point at a time. Lane b
//   keeps the count of band b.
// best_triples: a block takes three columns into shared memory, a tile of points at a time, and a
//   thread takes a draw. All threads read the same point at once.
//
//   columns  [d][n]            origins  [n_flags][d]     axes  [n_flags][q][d]
//   counts   [n_flags][q][BANDS], zeroed                 limits  [BANDS]
//   triples  [n_triples][3]    draws    [n_draws][3]     keys  [n_triples], zeroed

#include "common.cuh"

constexpr int BANDS = 8;
constexpr int FLAG_THREADS = 128;
constexpr int FLAG_ROWS = 1024;
constexpr int MOST_AXES = 12;
constexpr int TRIPLE_THREADS = 128;
constexpr int TILE = 1024;
constexpr i64 KEY_BIAS = 1ll << 62;  // so that keys are positive

__global__ void __launch_bounds__(FLAG_THREADS)
    count_flags(const float* __restrict__ columns, int n, int d, const float* __restrict__ origins,
                const float* __restrict__ axes, int n_flags, int q,
                const float* __restrict__ limits, int* __restrict__ counts) {
  __shared__ int totals[FLAG_THREADS / WARP][MOST_AXES][BANDS];
  const int parts = (n + FLAG_ROWS - 1) / FLAG_ROWS;
  const i64 flag = static_cast<i64>(blockIdx.x / parts) * (FLAG_THREADS / WARP) + warp_id();
  if (flag >= n_flags) return;
  const float* origin = origins + flag * d;
  const int start = blockIdx.x % parts * FLAG_ROWS;
  const bool has_band = lane_id() < BANDS;
  for (int k = 0; k < q && has_band; ++k) totals[warp_id()][k][lane_id()] = 0;
  for (int first = start; first < min(start + FLAG_ROWS, n); first += WARP) {
    const bool is_point = first + lane_id() < n;
    const float* point = columns + (is_point ? first + lane_id() : 0);
    float squares = 0;
    for (int j = 0; j < d; ++j) {
      const float offset = point[static_cast<i64>(j) * n] - origin[j];
      squares += offset * offset;
    }
    for (int k = 0; k < q; ++k) {
      const float* axis = axes + (flag * q + k) * d;
      float along = 0;
      for (int j = 0; j < d; ++j) along += axis[j] * (point[static_cast<i64>(j) * n] - origin[j]);
      squares -= along * along;
      for (int band = BANDS - 1; band >= 0; --band) {
        const u32 near = __ballot_sync(ALL_LANES, is_point && squares <= limits[band]);
        if (near == 0) break;
        if (lane_id() == band) totals[warp_id()][k][band] += __popc(near);
      }
    }
  }
  for (int k = 0; k < q && has_band; ++k) {
    atomicAdd(&counts[(flag * q + k) * BANDS + lane_id()], totals[warp_id()][k][lane_id()]);
  }
}

__global__ void __launch_bounds__(TRIPLE_THREADS)
    best_triples(const float* __restrict__ columns, int n, const int* __restrict__ triples,
                 const int* __restrict__ draws, int n_draws, float limit, u64* __restrict__ keys) {
  __shared__ float tile[3][TILE];
  const int parts = (n_draws + TRIPLE_THREADS - 1) / TRIPLE_THREADS;
  const i64 triple = blockIdx.x / parts;
  const int draw =
      min(static_cast<int>(blockIdx.x % parts * TRIPLE_THREADS + threadIdx.x), n_draws - 1);
  const float* x = columns + static_cast<i64>(triples[3 * triple]) * n;
  const float* y = columns + static_cast<i64>(triples[3 * triple + 1]) * n;
  const float* z = columns + static_cast<i64>(triples[3 * triple + 2]) * n;
  const int a = draws[3 * draw], b = draws[3 * draw + 1], c = draws[3 * draw + 2];
  const float ux = x[b] - x[a], uy = y[b] - y[a], uz = z[b] - z[a];
  const float vx = x[c] - x[a], vy = y[c] - y[a], vz = z[c] - z[a];
  const float nx = uy * vz - uz * vy, ny = uz * vx - ux * vz, nz = ux * vy - uy * vx;
  const float constant = nx * x[a] + ny * y[a] + nz * z[a];
  const float bound = (nx * nx + ny * ny + nz * nz) * limit;
  int worth = 0;
  for (int first = 0; first < n; first += TILE) {
    const int size = min(TILE, n - first);
    __syncthreads();  // the previous points have been read
    for (int i = threadIdx.x; i < size; i += TRIPLE_THREADS) {
      tile[0][i] = x[first + i];
      tile[1][i] = y[first + i];
      tile[2][i] = z[first + i];
    }
    __syncthreads();  // the points are loaded
    for (int i = 0; i < size; ++i) {
      const float miss = nx * tile[0][i] + ny * tile[1][i] + nz * tile[2][i] - constant;
      if (miss * miss < bound) worth += first + i < n / 2 ? 1 : -2;
    }
  }
  const u64 key = static_cast<u64>(KEY_BIAS + worth * (1ll << 32) - draw);
  if (key > keys[triple]) atomicMax(&keys[triple], key);
}
