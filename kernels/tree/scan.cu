// The scan of the reference for exact copies of nodes.
#include "warp.cuh"

namespace gpucomp::tree {

constexpr int kScanThreads = 512;
constexpr int kTileWords = 512;

// Lowers first[t] to origin + p for each p < positions whose window has target t's syndrome.
//
// Rolling a window is sequential, and giving each thread a long run of its own would scatter the
// loads. But the window W(i) at word i obeys
//
//   W(i) = word[i] + x^(2 size) word[i + size / 16] + x^32 W(i + 1),
//
// which is a suffix sum. So a warp walks a tile backwards, 32 adjacent words at a time, and each
// lane rolls only through the 16 windows of its own word.
//
// Shared memory: the suffix sum's five shifters, the one for `size`, and the terms of the last
// base.
extern "C" __global__ void __launch_bounds__(kScanThreads, 2)
    tree_scan(const u32* __restrict__ reference, i64 positions, i64 origin, int size,
              const u32* __restrict__ packed_targets, const u32* __restrict__ shifters,
              const u32* __restrict__ terms, u64* first) {
  const int span = size / kLeafSize, lane = lane_index();
  const Shifter* doubling = reinterpret_cast<const Shifter*>(shifters);
  __shared__ Shifter steps[kWarpSteps];
  __shared__ Shifter by_size;
  __shared__ Terms last;
  load_shifters(steps, doubling, kWarpSteps);
  load_shifters(&by_size, doubling + bit_length(span) - 1, 1);
  if (threadIdx.x == 0) last = reinterpret_cast<const Terms*>(terms)[size - 1];
  __syncthreads();

  const SyndromeSet targets = unpack_set(packed_targets);
  const i64 words = ceil_div(positions, kLeafSize);
  for (i64 begin = grid_warp() * kTileWords; begin < words; begin += grid_warps() * kTileWords) {
    i64 end = lesser(begin + kTileWords, words);
    u32 window_at_end = warp_window(reference, end * kLeafSize, size, doubling);
    for (; end > begin; end -= kWarp) {
      const i64 word = end - kWarp + lane;
      const bool inside = word >= begin;
      u32 leaving = inside ? reference[word] : 0, entering = inside ? reference[word + span] : 0;
      u32 window = leaving ^ by_size(entering);
      if (lane == kWarp - 1) window ^= steps[0](window_at_end);
      window = suffix_syndrome(window, kWarp, steps);
      window_at_end = __shfl_sync(kAllLanes, window, 0);

      const int own = inside ? int(lesser<i64>(kLeafSize, positions - word * kLeafSize)) : 0;
      for (int base = 0; base < own; ++base, leaving >>= 2, entering >>= 2) {
        if (const int target = targets.find(window); target >= 0) {
          // A repeat hits one target again and again. A stale read here costs only the atomic.
          const u64 position = origin + word * kLeafSize + base;
          if (position < *static_cast<volatile u64*>(first + target)) {
            atomic_min(first + target, position);
          }
        }
        window = roll_on(window, leaving & 3, entering & 3, last);
      }
    }
  }
}

}  // namespace gpucomp::tree
