// A GPU's Teams, as inner.cuh describes them: a warp, and a block.
#pragma once

#include "../common/warp.cuh"
#include "inner.cuh"

namespace gpucomp::inner {

constexpr int kWarpTeamThreads = 128;
static_assert(kMaxPlanes <= kWarp, "a lane for each word of a sub-block");

// Whole warps test consecutive bits, so a ballot is a word of the result.
template <class Test>
GPUCOMP_DEVICE void collect_by_ballot(int rank, int size, u32* out, int count, const Test& test) {
  for (int i = rank; i - lane_index() < count; i += size) {
    const u32 word = __ballot_sync(kAllLanes, i < count && test(i));
    if (lane_index() == 0) out[i / kWarp] = word;
  }
}

struct WarpTeam {
  GPUCOMP_DEVICE int rank() const { return lane_index(); }
  GPUCOMP_DEVICE int size() const { return kWarp; }
  GPUCOMP_DEVICE void sync() const { __syncwarp(); }
  GPUCOMP_DEVICE u32 sum(u32 value) const { return warp_xor(value); }

  template <class Test>
  GPUCOMP_DEVICE void collect(u32* out, int count, const Test& test) const {
    collect_by_ballot(rank(), size(), out, count, test);
  }
};

struct BlockTeam {
  GPUCOMP_DEVICE int rank() const { return int(threadIdx.x); }
  GPUCOMP_DEVICE int size() const { return int(blockDim.x); }
  GPUCOMP_DEVICE void sync() const { __syncthreads(); }

  template <class Test>
  GPUCOMP_DEVICE void collect(u32* out, int count, const Test& test) const {
    collect_by_ballot(rank(), size(), out, count, test);
  }
};

}  // namespace gpucomp::inner
