// The syndromes of a sequence's nodes. A parent is left + x^(2 size) right.
#include "warp.cuh"

namespace gpucomp::tree {

constexpr int kLevelThreads = 256;

// The symbols of `tops` top nodes:  tops | level 1: tops | level 2: 2 tops | level 3: 4 tops ...
struct Levels {
  u32* symbols;
  i64 tops;

  // The odd nodes of 2^k words, by the index of their parents.
  GPUCOMP_DEVICE u32* rights(int k) const { return symbols + (tops << (kLevels - 2 - k)); }
};

// The lanes hold nodes `first`, first + 1, ... of 2^k words. Joins the first 2^steps of them into
// one, which every lane gets, and writes out each right child on the way.
GPUCOMP_DEVICE u32 join_lanes(u32 node, i64 first, int k, int steps, const Shifter* doubling,
                              const Levels& levels) {
  const int lane = lane_index();
#pragma unroll
  for (int step = 0; step < steps; ++step) {
    const u32 right = __shfl_down_sync(kAllLanes, node, 1 << step);
    if (lane % (2 << step) == 0 && lane < 1 << steps) {
      levels.rights(k + step)[(first + lane) >> (step + 1)] = right;
      node ^= doubling[k + step](right);
    }
  }
  return __shfl_sync(kAllLanes, node, 0);
}

// Every level in one pass, a warp for each top node. Genomes are padded to whole top nodes, so any
// number of them share a launch.
//
// A lane joins four words in registers, a row of 32 lanes joins those by shuffles, and the node's
// eight rows join last. Shared memory holds the two shifters that do three quarters of the work.
extern "C" __global__ void __launch_bounds__(kLevelThreads, 4)
    tree_analyse(const uint4* __restrict__ quads, i64 tops, const u32* __restrict__ shifters,
                 u32* __restrict__ symbols) {
  constexpr int kRowSteps = 3, kRows = 1 << kRowSteps;
  static_assert(kRows * kWarp * 4 == kTopWords);
  const Shifter* doubling = reinterpret_cast<const Shifter*>(shifters);
  __shared__ Shifter lowest[2];
  load_shifters(lowest, doubling, 2);
  __syncthreads();

  const Levels levels{symbols, tops};
  for (i64 top = grid_warp(); top < tops; top += grid_warps()) {
    u32 own_row = 0;
    for (int row = 0; row < kRows; ++row) {
      const i64 first = (top * kRows + row) * kWarp, index = first + lane_index();
      const uint4 quad = quads[index];
      const u32 left = quad.x ^ lowest[0](quad.y), right = quad.z ^ lowest[0](quad.w);
      reinterpret_cast<uint2*>(levels.rights(0))[index] = make_uint2(quad.y, quad.w);
      levels.rights(1)[index] = right;
      const u32 joined =
          join_lanes(left ^ lowest[1](right), first, 2, kWarpSteps, doubling, levels);
      if (lane_index() == row) own_row = joined;
    }
    const u32 whole = join_lanes(own_row, top * kRows, 2 + kWarpSteps, kRowSteps, doubling, levels);
    if (lane_index() == 0) symbols[top] = whole;
  }
}

// The syndromes of the first `count` odd nodes of `words` words each. A node has a lane for each
// word, up to a whole warp.
extern "C" __global__ void __launch_bounds__(kLevelThreads, 4)
    tree_predict(const u32* __restrict__ guess, i64 count, int words,
                 const u32* __restrict__ shifters, u32* __restrict__ rights) {
  const Shifter* doubling = reinterpret_cast<const Shifter*>(shifters);
  const int width = lesser(words, kWarp), nodes_per_warp = kWarp / width;
  const int member = lane_index() % width;
  for (i64 warp = grid_warp(); warp * nodes_per_warp < count; warp += grid_warps()) {
    const i64 node = warp * nodes_per_warp + lane_index() / width;
    u32 column = 0;
    if (node < count) {
      const u32* own = guess + (2 * node + 1) * words + member;
      column = own[words - width];
      for (int row = words - 2 * width; row >= 0; row -= width) {
        column = doubling[kWarpSteps](column) ^ own[row];
      }
    }
    const u32 syndrome = suffix_syndrome(column, width, doubling);
    if (node < count && member == 0) rights[node] = syndrome;
  }
}

}  // namespace gpucomp::tree
