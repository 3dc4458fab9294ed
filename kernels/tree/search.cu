// The search of given probes, a warp for each.
#include "warp_search.cuh"

namespace gpucomp::tree {

// One row of `probes`. A match is written to the guess from word `place` on.
struct Probe {
  i64 place, length, syndrome, left, right, left_effort, right_effort;
};

// Writes each probe's match to the guess, and its head and tail to two adjacent `ends`.
extern "C" __global__ void __launch_bounds__(kSearchThreads, 5)
    tree_search(const u32* __restrict__ reference, const i64* __restrict__ probes, i64 count,
                int shift, int free, int indel, int edits, const u32* __restrict__ algebra,
                const u32* __restrict__ back_32, const u32* __restrict__ doubling,
                const u32* __restrict__ terms, const u32* __restrict__ one,
                const u32* __restrict__ two, const u32* __restrict__ three, u32* __restrict__ guess,
                i64* __restrict__ ends) {
  __shared__ SearchTables tables;
  if (threadIdx.x == 0) tables = unpack_tables(reference, algebra, terms, one, two, three);
  __syncthreads();

  for (i64 i = grid_warp(); i < count; i += grid_warps()) {
    const Probe& probe = reinterpret_cast<const Probe*>(probes)[i];
    const WarpNode node{{tables, u32(probe.syndrome), int(probe.length)},
                        reinterpret_cast<const Shifter*>(doubling),
                        *reinterpret_cast<const Shifter*>(back_32)};
    const Match match = search(node, {shift, free, indel, edits}, probe.left,
                               int(probe.left_effort), probe.right, int(probe.right_effort));
    if (lane_index() < 2) ends[2 * i + lane_index()] = lane_index() ? match.tail : match.head;
    if (match) write_match(match, reference, node.length, guess + probe.place);
  }
}

}  // namespace gpucomp::tree
