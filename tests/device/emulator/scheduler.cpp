// Runs the launches that arrive on standard input, one block at a time with its threads as fibers.
//
// Blocks, and the threads of each, start in shuffled order. A thread runs until it must wait, and
// the threads released last run first, so a warp gets as far ahead of the others as its barriers
// allow. This file is built without sanitizers, which then check the kernel alone.
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <numeric>
#include <random>
#include <vector>

#include "launch.hpp"

dim3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {
namespace {

constexpr int kWarp = 32, kMaxThreads = 1024;
constexpr size_t kStackBytes = 256 << 10;

using Context = void* [5];  // for __builtin_setjmp, which unlike swapcontext makes no system call

struct Thread {
  Context context;
  bool has_stack;
  Site site;  // where it waits; no file once it has returned
  Collective kind;
  unsigned mask;
  int source;
  Bits value, result;
};

struct Launch {
  Bits kernel, blocks, threads, shared_bytes, seed, buffers, arguments;
} launch;

std::vector<Argument> arguments;
std::minstd_rand noise;
Context scheduler;
Thread threads[kMaxThreads];
std::vector<int> ready, at_barrier;
unsigned lanes_waiting[kMaxThreads / kWarp];
std::vector<void*> shared_variables;
void* shared_memory;

__attribute__((noipa)) void jump(Context to) { __builtin_longjmp(to, 1); }

__attribute__((noipa)) void switch_context(Context from, Context to) {
  if (!__builtin_setjmp(from)) jump(to);
}

Thread& self() { return threads[threadIdx.x]; }

void suspend() { switch_context(self().context, scheduler); }

void thread_main() {
  for (;;) {
    run_kernel(launch.kernel, arguments.data(), arguments.size());
    self().site = {};
    suspend();
  }
}

__attribute__((noipa)) void enter_new_stack() {
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_size = kStackBytes;
  context.uc_stack.ss_sp = mmap(nullptr, kStackBytes, PROT_READ | PROT_WRITE,
                                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (context.uc_stack.ss_sp == MAP_FAILED) fail("no memory for a thread's stack");
  mprotect(context.uc_stack.ss_sp, 4096, PROT_NONE);
  makecontext(&context, thread_main, 0);
  self().has_stack = true;
  setcontext(&context);
}

__attribute__((noipa)) void resume() {
  if (__builtin_setjmp(scheduler)) return;
  self().has_stack ? jump(self().context) : enter_new_stack();
}

void make_ready(int thread, size_t among) {
  ready.push_back(thread);
  std::swap(ready.back(), ready[ready.size() - 1 - noise() % among]);
}

void require_same_site(const Thread& other, const char* what) {
  const Site here = self().site, there = other.site;
  if (here.line != there.line || here.file != there.file) {
    fail("divergent %s: threads wait at both %s:%d and %s:%d", what, here.file, here.line,
         there.file, there.line);
  }
}

void fill_with_noise(void* memory, size_t bytes) {
  std::generate_n(static_cast<unsigned char*>(memory), bytes, [] { return noise() >> 8; });
}

void run_block() {
  shared_variables.clear();
  fill_with_noise(shared_memory, launch.shared_bytes);
  for (unsigned thread = 0; thread < blockDim.x; ++thread) make_ready(thread, thread + 1);
  while (!ready.empty()) {
    threadIdx.x = ready.back();
    ready.pop_back();
    resume();
  }
  for (threadIdx.x = 0; threadIdx.x < blockDim.x; ++threadIdx.x) {
    if (const Site site = self().site; site.file) {
      fail("divergent threads: some never reach %s:%d", site.file, site.line);
    }
  }
}

bool receive(void* into, size_t bytes) { return fread(into, 1, bytes, stdin) == bytes; }

// A buffer ends where its allocation does, and starts as far past a 16-byte boundary as it did on
// the device. So ASan sees a stray access, and UBSan a misaligned one.
struct Buffer {
  Bits bytes, skew;
  char* start;
};

void serve_launch() {
  std::vector<Buffer> buffers(launch.buffers);
  for (Buffer& buffer : buffers) {
    receive(&buffer, 2 * sizeof(Bits));
    buffer.start = static_cast<char*>(malloc(buffer.skew + buffer.bytes)) + buffer.skew;
    __asan_poison_memory_region(buffer.start - buffer.skew, buffer.skew);
    receive(buffer.start, buffer.bytes);
  }
  arguments.resize(launch.arguments);
  for (Argument& argument : arguments) {
    Bits buffer;  // counted from 1; 0 for a scalar or a null pointer
    receive(&argument, sizeof argument);
    receive(&buffer, sizeof buffer);
    if (buffer) argument.bits += reinterpret_cast<Bits>(buffers[buffer - 1].start);
  }

  noise.seed(launch.seed);
  gridDim = {unsigned(launch.blocks), 1, 1};
  blockDim = {unsigned(launch.threads), 1, 1};
  shared_memory = malloc(launch.shared_bytes);
  std::vector<unsigned> order(launch.blocks);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), noise);
  for (const unsigned block : order) {
    blockIdx.x = block;
    run_block();
  }
  free(shared_memory);

  putchar('.');
  for (const Buffer& buffer : buffers) {
    fwrite(buffer.start, 1, buffer.bytes, stdout);
    free(buffer.start - buffer.skew);
  }
  fflush(stdout);
}

}  // namespace

void fail(const char* format, ...) {
  va_list values;
  va_start(values, format);
  vfprintf(stderr, format, values);
  fprintf(stderr, " (block %u, thread %u)\n", blockIdx.x, threadIdx.x);
  _Exit(1);
}

int block_barrier(bool vote, Site site) {
  self().site = site;
  self().value = vote;
  at_barrier.push_back(threadIdx.x);
  require_same_site(threads[at_barrier.front()], "barrier");
  if (at_barrier.size() == blockDim.x) {
    Bits votes = 0, released = 0;
    for (const int thread : at_barrier) votes += threads[thread].value;
    for (const int thread : at_barrier) {
      threads[thread].result = votes;
      make_ready(thread, ++released);
    }
    at_barrier.clear();
  }
  suspend();
  return int(self().result);
}

Bits warp_collective(Collective kind, unsigned mask, Bits value, int source, Site site) {
  const int lane = threadIdx.x % kWarp, first = threadIdx.x - lane;
  if (!(mask >> lane & 1)) fail("%s:%d: a lane is missing from its own mask", site.file, site.line);
  Thread& me = self();
  me.site = site, me.kind = kind, me.mask = mask, me.source = source, me.value = value;
  unsigned& waiting = lanes_waiting[first / kWarp];
  waiting |= 1u << lane;
  if ((waiting & mask) == mask) {
    waiting &= ~mask;
    Bits ballot = 0, released = 0;
    for (unsigned rest = mask; rest; rest &= rest - 1) {
      const Thread& other = threads[first + __builtin_ctz(rest)];
      require_same_site(other, "warp");
      if (other.mask != mask || other.kind != kind) {
        fail("divergent warp: lanes disagree on the collective at %s:%d", site.file, site.line);
      }
      if (other.value) ballot |= rest & -rest;
    }
    for (unsigned rest = mask; rest; rest &= rest - 1) {
      const int thread = first + __builtin_ctz(rest), from = threads[thread].source;
      const Bits shuffled = mask >> from & 1 ? threads[first + from].value : noise();
      threads[thread].result = kind == Collective::kBallot ? ballot : shuffled;
      make_ready(thread, ++released);
    }
  }
  suspend();
  return me.result;
}

void maybe_yield() {
  if (noise() % 4) return;
  make_ready(threadIdx.x, ready.size() + 1);
  suspend();
}

void declare_shared(void* variable, Bits bytes) {
  if (std::count(shared_variables.begin(), shared_variables.end(), variable)) return;
  shared_variables.push_back(variable);
  fill_with_noise(variable, bytes);
}

void* dynamic_shared() { return shared_memory; }

}  // namespace emulator

extern "C" const char* __asan_default_options() {
  return "detect_leaks=0:detect_stack_use_after_return=0:malloc_context_size=0:redzone=256:"
         "quarantine_size_mb=16:print_legend=0";
}

int main() {
  while (emulator::receive(&emulator::launch, sizeof emulator::launch)) emulator::serve_launch();
}
