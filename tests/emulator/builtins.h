// The CUDA keywords and intrinsics that our kernels use, and no others.
#pragma once

#include <cmath>
#include <cstring>

#include "threads.h"

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __shared__ static  // blocks run one at a time, and each finds the last one's leavings

using std::max;
using std::min;
using std::rint;
using std::sqrt;

inline void __syncthreads(int line = __builtin_LINE()) {
  emulator::wait(emulator::Wait::block, line);
}

namespace emulator {

template <typename T>
void offer(unsigned mask, T value, int line) {
  if (mask != 0xffffffffu) fail("only whole warps are emulated");
  threads[threadIdx.x].offered = 0;
  std::memcpy(&threads[threadIdx.x].offered, &value, sizeof value);
  wait(Wait::warp, line);
}

template <typename Operation>
unsigned bytewise(unsigned a, unsigned b, Operation operation) {
  unsigned result = 0;
  for (int shift = 0; shift < 32; shift += 8) {
    result |= operation(a >> shift & 255, b >> shift & 255) << shift;
  }
  return result;
}

}  // namespace emulator

inline unsigned __ballot_sync(unsigned mask, int vote, int line = __builtin_LINE()) {
  emulator::offer(mask, vote != 0, line);
  unsigned ballot = 0;
  for (int lane = 0; lane < 32; ++lane) ballot |= unsigned(emulator::exchanged[lane] != 0) << lane;
  return ballot;
}

template <typename T>
T __shfl_sync(unsigned mask, T value, int lane, int line = __builtin_LINE()) {
  emulator::offer(mask, value, line);
  std::memcpy(&value, &emulator::exchanged[lane % 32], sizeof value);
  return value;
}

template <typename T>
T __shfl_xor_sync(unsigned mask, T value, int step, int line = __builtin_LINE()) {
  return __shfl_sync(mask, value, (threadIdx.x % 32) ^ step, line);
}

inline long long __double_as_longlong(double value) {
  long long bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

inline int __popc(unsigned word) { return __builtin_popcount(word); }
inline int __ffs(unsigned word) { return __builtin_ffs(word); }

inline unsigned __vminu4(unsigned a, unsigned b) {
  return emulator::bytewise(a, b, [](unsigned x, unsigned y) { return min(x, y); });
}
inline unsigned __vmaxu4(unsigned a, unsigned b) {
  return emulator::bytewise(a, b, [](unsigned x, unsigned y) { return max(x, y); });
}
inline unsigned __vabsdiffu4(unsigned a, unsigned b) {
  return emulator::bytewise(a, b, [](unsigned x, unsigned y) { return max(x, y) - min(x, y); });
}
inline unsigned __vsadu4(unsigned a, unsigned b) {
  const unsigned gaps = __vabsdiffu4(a, b);
  return (gaps & 255) + (gaps >> 8 & 255) + (gaps >> 16 & 255) + (gaps >> 24);
}
inline unsigned __vcmpleu4(unsigned a, unsigned b) {
  return emulator::bytewise(a, b, [](unsigned x, unsigned y) { return x <= y ? 255u : 0u; });
}

template <typename T>
T atomicAdd(T* address, T value) {
  const T old = *address;
  *address = old + value;
  return old;
}

template <typename T>
T atomicMax(T* address, T value) {
  const T old = *address;
  *address = max(old, value);
  return old;
}

template <typename T>
T atomicMin(T* address, T value) {
  const T old = *address;
  *address = min(old, value);
  return old;
}

template <typename T>
T atomicCAS(T* address, T expected, T value) {
  const T old = *address;
  if (old == expected) *address = value;
  return old;
}
