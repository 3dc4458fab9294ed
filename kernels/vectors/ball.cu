// Hamming-ball hashing on the GPU.
//
// Launch: blocks of 128 threads, each thread taking 2,048 consecutive candidates at a time.
// Shared memory, 26,880 bytes:
//   groups [1024]    the leading hash word of every column, four to a 128-bit load
//   ones [41][128]   the positions of each thread's ones, interleaved so that a warp's are adjacent
// Global traffic does not grow with the candidates: a thread reads a few binomials to unrank its
// start, and whole columns only for the one candidate in 2^32 whose leading word matches.
#include "../common/warp.cuh"
#include "ball.cuh"

namespace gpucomp {

constexpr int kBallThreads = 128;

// Lowers *first, which starts at 2^64 - 1, to the first match in [begin, end).
// A thread takes `run` candidates at a time.
extern "C" __global__ void __launch_bounds__(kBallThreads)
    ball_first_match(const u32* __restrict__ columns, int length, int words,
                     const u32* __restrict__ targets, const i64* __restrict__ skipped,
                     const i64* __restrict__ binomials, i64 size, i64 begin, i64 end, i64 run,
                     u64* first) {
  using Columns = ball::Group<4>;
  __shared__ Columns groups[ball::kMaxLength / Columns::kLanes];
  __shared__ u16 ones[(ball::kMaxRadius + 1) * kBallThreads];

  const int padded = int(ceil_div(length, Columns::kLanes)) * Columns::kLanes;
  for (int i = threadIdx.x; i < padded; i += blockDim.x) {
    groups[i / Columns::kLanes].lanes[i % Columns::kLanes] = i < length ? columns[i] : 0;
  }
  __syncthreads();

  const ball::Balls balls{columns, targets, skipped, binomials, size, length, words};
  ball::Walk<Columns, kBallThreads> walk(balls, groups, ones + threadIdx.x);
  for (i64 from = begin + grid_thread() * run; from < end; from += grid_threads() * run) {
    // A stale value only costs work that an earlier match has made needless.
    if (*static_cast<volatile u64*>(first) < u64(from)) return;
    const i64 to = lesser(from + run, end);
    const i64 match = walk.first_match(from, to);
    if (match < to) atomic_min(first, u64(match));
  }
}

}  // namespace gpucomp
