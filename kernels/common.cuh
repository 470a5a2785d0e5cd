// Types and reductions that all kernels share. NVRTC has no standard headers.

using u8 = unsigned char;
using u32 = unsigned int;
using u64 = unsigned long long;
using i64 = long long;  // every offset into an array: tables pass 2^31 cells

constexpr int WARP = 32;
constexpr u32 ALL_LANES = 0xffffffffu;

__device__ inline int lane_id() { return threadIdx.x % WARP; }
__device__ inline int warp_id() { return threadIdx.x / WARP; }

// How many of the lanes before this one voted yes.
__device__ inline int votes_before(u32 ballot) { return __popc(ballot & ((1u << lane_id()) - 1)); }

// Every lane gets the result.
__device__ inline int warp_sum(int value) {
  for (int step = WARP / 2; step > 0; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
  return value;
}

__device__ inline int warp_min(int value) {
  for (int step = WARP / 2; step > 0; step /= 2) {
    value = min(value, __shfl_xor_sync(ALL_LANES, value, step));
  }
  return value;
}

// Every thread of a block of THREADS gets the result.
template <int THREADS>
__device__ inline int block_sum(int value) {
  __shared__ int partial[THREADS / WARP];
  value = warp_sum(value);
  __syncthreads();  // the previous sum has been read
  if (lane_id() == 0) partial[warp_id()] = value;
  __syncthreads();  // the partial sums are written
  int total = 0;
  for (int warp = 0; warp < THREADS / WARP; ++warp) total += partial[warp];
  return total;
}
