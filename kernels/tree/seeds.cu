// The seeds of a sequence, a thread for each 32 positions.
#include "../common/warp.cuh"
#include "seeds.cuh"

namespace gpucomp::tree {

constexpr int kSeedThreads = 256;
constexpr int kSeedKeyBits = 30;

// Counts in `found` the seeds whose keys are below `below`, and lists up to `room` of them in any
// order. Each is place << 30 | key, so the host's sort puts them in order of position. They are
// too few for their atomics to matter.
extern "C" __global__ void __launch_bounds__(kSeedThreads, 4)
    tree_seeds(const u32* __restrict__ words, i64 length, i64 count, i64 below, u32 room,
               u64* __restrict__ seeds, u32* found) {
  const Packed bases{words, length};
  for (i64 start = 32 * grid_thread(); start + kSeedSize <= count; start += 32 * grid_threads()) {
    const i64 middle = start + kMotifOffset;
    for (u64 left = motif_starts(bases.at(middle), bases.at(middle + 32)); left; left &= left - 1) {
      const i64 position = start + (__ffsll(left) - 1) / 2;
      if (position + kSeedSize > count) break;
      const Seed seed = seed_at(bases, position);
      if (seed.key >= below) continue;
      const u32 slot = atomicAdd(found, 1u);
      if (slot < room) seeds[slot] = u64(seed.place) << kSeedKeyBits | seed.key;
    }
  }
}

}  // namespace gpucomp::tree
