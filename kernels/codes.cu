// The mixture's passes over rows. gpusub/backends/portable/codes.py defines the results.
// Codes lie a column after another, so that a warp reads 32 rows of one column at once.
//
// encode_cells: a block takes 32 rows by 32 columns, and turns them over in shared memory.
// score_rows, assign_rows: a thread takes a row. A warp looks up in one table of 512 bytes at a
//   time, which stays in the first cache.
// count_codes: a block takes one column of COUNT_ROWS listed rows, and counts in shared memory
//   for OWNERS owners at a time.
// claim_rows: a warp takes 32 rows and a component, and ballots a word of the rows that it takes.
// count_claims: a block takes a component and a column, and counts those rows in shared memory.
//
//   values  [n][pitch]   edges   [d][CODES]        codes   [d][n]
//   starts  [k + 1]      dims    [starts[k]]       tables  [starts[k]][CODES]
//   scores  [k][n]       labels  [n]               counts  [n_owners][d][CODES], zeroed
//   claims  [k][pitch]: n_words of bits, and then [d][CODES] counts

#include "common.cuh"

constexpr int CODES = 128;
constexpr int MISSING = CODES - 1;
constexpr int SCORE_LIMIT = 1 << 30;
constexpr int CODE_THREADS = 256;
constexpr int COUNT_ROWS = 16384;
constexpr int OWNERS = 64;

template <typename T>
__global__ void __launch_bounds__(CODE_THREADS)
    encode_cells(const T* __restrict__ values, i64 n, int pitch, const int* __restrict__ dims,
                 int d, const T* __restrict__ edges, u8* __restrict__ codes) {
  __shared__ T tile[WARP][WARP + 1];
  const int across = (d + WARP - 1) / WARP;
  const i64 first_row = static_cast<i64>(blockIdx.x / across) * WARP;
  const int first_column = blockIdx.x % across * WARP;
  for (int r = warp_id(); r < WARP; r += CODE_THREADS / WARP) {
    const int column = first_column + lane_id();
    if (first_row + r < n && column < d)
      tile[r][lane_id()] = values[(first_row + r) * pitch + dims[column]];
  }
  __syncthreads();  // the values are loaded
  const i64 row = first_row + lane_id();
  for (int c = warp_id(); c < WARP && first_column + c < d && row < n; c += CODE_THREADS / WARP) {
    const T value = tile[lane_id()][c];
    const T* own = edges + static_cast<i64>(first_column + c) * CODES;
    int code = 0;
    for (int step = CODES / 2; step > 0; step /= 2)
      code += value >= own[code + step - 1] ? step : 0;
    codes[(first_column + c) * n + row] = static_cast<u8>(value == value ? code : MISSING);
  }
}

__device__ inline i64 score_of(const u8* __restrict__ row, i64 n, const int* __restrict__ dims,
                               const int* __restrict__ tables, int first, int stop) {
  i64 total = 0;
  for (int slot = first; slot < stop; ++slot) {
    total += tables[static_cast<i64>(slot) * CODES + row[dims[slot] * n]];
  }
  return total;
}

__global__ void __launch_bounds__(CODE_THREADS)
    score_rows(const u8* __restrict__ codes, i64 n, int k, const int* __restrict__ starts,
               const int* __restrict__ dims, const int* __restrict__ tables,
               const int* __restrict__ offsets, int* __restrict__ scores) {
  const i64 row = static_cast<i64>(blockIdx.x / k) * CODE_THREADS + threadIdx.x;
  const int c = blockIdx.x % k;
  if (row >= n) return;
  const i64 score = offsets[c] + score_of(codes + row, n, dims, tables, starts[c], starts[c + 1]);
  scores[c * n + row] = static_cast<int>(max(min(score, i64(SCORE_LIMIT)), -i64(SCORE_LIMIT)));
}

__global__ void __launch_bounds__(CODE_THREADS)
    assign_rows(const u8* __restrict__ codes, i64 n, int k, const int* __restrict__ starts,
                const int* __restrict__ dims, const int* __restrict__ tables,
                const int* __restrict__ offsets, const int* __restrict__ priority,
                int* __restrict__ labels) {
  const i64 row = static_cast<i64>(blockIdx.x) * CODE_THREADS + threadIdx.x;
  if (row >= n) return;
  i64 best = 0;
  int label = -1;
  for (int c = 0; c < k && (label < 0 || priority[c] == priority[label]); ++c) {
    const i64 score = offsets[c] + score_of(codes + row, n, dims, tables, starts[c], starts[c + 1]);
    if (score > best) {
      best = score;
      label = c;
    }
  }
  labels[row] = label;
}

__global__ void __launch_bounds__(CODE_THREADS)
    count_codes(const u8* __restrict__ codes, i64 n, int d, const i64* __restrict__ rows,
                const int* __restrict__ owners, i64 n_listed, int n_owners,
                int* __restrict__ counts) {
  __shared__ int own[OWNERS * CODES];
  const int column = blockIdx.x % d;
  const i64 start = static_cast<i64>(blockIdx.x / d) * COUNT_ROWS;
  const i64 stop = min(start + COUNT_ROWS, n_listed);
  for (int first = 0; first < n_owners; first += OWNERS) {
    const int size = min(OWNERS, n_owners - first);
    // A thread clears the counts that it has just read, so no barrier is needed before.
    for (int i = threadIdx.x; i < size * CODES; i += CODE_THREADS) own[i] = 0;
    __syncthreads();  // the counts are cleared
    for (i64 i = start + threadIdx.x; i < stop; i += CODE_THREADS) {
      const int owner = owners[i] - first;
      if (owner >= 0 && owner < size)
        atomicAdd(&own[owner * CODES + codes[column * n + rows[i]]], 1);
    }
    __syncthreads();  // the rows are counted
    for (int i = threadIdx.x; i < size * CODES; i += CODE_THREADS) {
      const i64 at = (static_cast<i64>(first + i / CODES) * d + column) * CODES + i % CODES;
      if (own[i] > 0) atomicAdd(&counts[at], own[i]);
    }
  }
}

__global__ void __launch_bounds__(CODE_THREADS, 4)
    claim_rows(const u8* __restrict__ codes, i64 n, int k, const int* __restrict__ starts,
               const int* __restrict__ dims, const int* __restrict__ tables,
               const int* __restrict__ offsets, int n_words, i64 pitch, u32* __restrict__ claims) {
  const i64 row = static_cast<i64>(blockIdx.x / k) * CODE_THREADS + threadIdx.x;
  const int c = blockIdx.x % k;
  const bool is_taken =
      row < n && offsets[c] + score_of(codes + row, n, dims, tables, starts[c], starts[c + 1]) > 0;
  const u32 word = __ballot_sync(ALL_LANES, is_taken);
  if (lane_id() == 0 && row / WARP < n_words) claims[c * pitch + row / WARP] = word;
}

__global__ void __launch_bounds__(CODE_THREADS, 4)
    count_claims(const u8* __restrict__ codes, i64 n, int d, int n_words, i64 pitch, u32* claims) {
  __shared__ u32 own[CODES];
  u32* words = claims + blockIdx.x / d * pitch;
  const i64 column = blockIdx.x % d;
  if (threadIdx.x < CODES) own[threadIdx.x] = 0;
  __syncthreads();  // the histogram is cleared
  for (i64 at = threadIdx.x; at < n_words; at += CODE_THREADS) {
    for (u32 word = words[at]; word != 0; word &= word - 1) {
      atomicAdd(&own[codes[column * n + at * WARP + __ffs(word) - 1]], 1u);
    }
  }
  __syncthreads();  // the claimed rows are counted
  if (threadIdx.x < CODES) words[n_words + column * CODES + threadIdx.x] = own[threadIdx.x];
}
