// CUDA's threads as fibers on one host thread.
//
// Warps run one at a time, each as far as the next block barrier, and the order of blocks, warps
// and lanes is shuffled. So a thread that relies on a barrier that is not there reads stale data.
#pragma once

#include <ucontext.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <numeric>
#include <random>
#include <vector>

struct Dim3 {
  unsigned x = 0, y = 0, z = 0;
};
inline Dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {

[[noreturn]] inline void fail(const char* what) {
  std::fprintf(stderr, "%s, in block %u\n", what, blockIdx.x);
  std::_Exit(1);
}

constexpr size_t STACK_BYTES = 128 << 10;

#if defined(__x86_64__) && defined(__ELF__)
// swapcontext makes a system call, and would be most of the running time.
using Context = void*;
extern "C" void switch_context(Context* from, Context* to);
asm(".text\nswitch_context:\n"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
    "mov %rsp, (%rdi); mov (%rsi), %rsp\n"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");
inline void start_context(Context& context, void (*entry)()) {
  void** top = static_cast<void**>(std::malloc(STACK_BYTES)) + STACK_BYTES / sizeof(void*);
  top[-2] = reinterpret_cast<void*>(entry);
  context = top - 8;
}
#else
using Context = ucontext_t;
inline void switch_context(Context* from, Context* to) { swapcontext(from, to); }
inline void start_context(Context& context, void (*entry)()) {
  getcontext(&context);
  context.uc_stack.ss_sp = std::malloc(STACK_BYTES);
  context.uc_stack.ss_size = STACK_BYTES;
  makecontext(&context, entry, 0);
}
#endif

enum class Wait { warp, block, finished };

struct Thread {
  Context context;
  Wait wait;
  int line;  // of the call that it waits in
  uint64_t offered;
};

inline Thread threads[1024];
inline unsigned n_started = 0;
inline Context scheduler;
inline uint64_t exchanged[32];  // what each lane of the running warp last offered
inline std::function<void()> body;

inline void wait(Wait kind, int line) {
  Thread& self = threads[threadIdx.x];
  self.wait = kind;
  self.line = line;
  switch_context(&self.context, &scheduler);
}

inline void thread_main() {
  for (;;) {
    body();
    wait(Wait::finished, 0);
  }
}

inline void require_together(unsigned first, unsigned count, const char* problem) {
  for (unsigned t = first; t < first + count; ++t) {
    if (threads[t].wait != threads[first].wait || threads[t].line != threads[first].line)
      fail(problem);
  }
}

inline void run_warp(unsigned warp, std::minstd_rand& rng) {
  do {
    const unsigned start = rng() >> 8, odd_step = (rng() >> 8) | 1;
    for (unsigned i = 0; i < 32; ++i) {
      threadIdx.x = warp * 32 + (start + i * odd_step) % 32;
      switch_context(&scheduler, &threads[threadIdx.x].context);
    }
    require_together(warp * 32, 32, "divergence: the lanes of a warp wait in different places");
    for (unsigned lane = 0; lane < 32; ++lane) exchanged[lane] = threads[warp * 32 + lane].offered;
  } while (threads[warp * 32].wait == Wait::warp);
}

inline void run_grid(unsigned n_blocks, unsigned n_threads, unsigned seed) {
  std::minstd_rand rng(seed + 1);
  gridDim = {n_blocks, 1, 1};
  blockDim = {n_threads, 1, 1};
  for (; n_started < n_threads; ++n_started) start_context(threads[n_started].context, thread_main);
  std::vector<unsigned> blocks(n_blocks), warps(n_threads / 32);
  std::iota(blocks.begin(), blocks.end(), 0);
  std::iota(warps.begin(), warps.end(), 0);
  std::shuffle(blocks.begin(), blocks.end(), rng);
  for (unsigned block : blocks) {
    blockIdx.x = block;
    do {
      std::shuffle(warps.begin(), warps.end(), rng);
      for (unsigned warp : warps) run_warp(warp, rng);
      require_together(0, n_threads, "divergence: the warps of a block wait in different places");
    } while (threads[0].wait != Wait::finished);
  }
}

}  // namespace emulator
