// The two decoders on a GPU. `differences` holds the syndromes, in the layout of inner.cuh. Below,
// k is the bits in a sub-block and W its words. A second launch bound keeps the compiler from
// spilling registers to fit more blocks.
#include "bch.cuh"
#include "teams.cuh"
#include "trellis.cuh"

namespace gpucomp::inner {

constexpr int kTrellisThreads = 1024;

// Trellis decoding of the listed sub-blocks.
// Shape: a block for each sub-block, and a thread for each state, from 32 up to 1024.
// Shared: 384 bytes of vectors, and | path metrics: 4 bytes a state | choices: k bits a state |.
//   What does not fit in `shared_words` goes to this block's `spill_words` of `spill`: first the
//   choices, and past 2^13 states the metrics too. The hamming scheme's trellises always fit.
// Global: 8 + 4W bytes read and up to 4W + 1 written for each listed sub-block.
extern "C" __global__ void __launch_bounds__(kTrellisThreads, 1)
    inner_trellis(u32* differences, const i64* __restrict__ indices, i64 count,
                  const u32* __restrict__ columns, int block, int planes, int known, int radius,
                  const u32* __restrict__ flips, const u32* __restrict__ closes,
                  const u32* __restrict__ targets, int states, int shared_words, u32* spill,
                  i64 spill_words, bool* __restrict__ solved) {
  __shared__ Vectors vectors;
  extern __shared__ u32 shared[];
  const Search search{columns, block, planes, known, radius};
  const Trellis trellis{flips, closes, targets, states};
  const auto decode_all = [&](u32* weights, u32* choices) {
    for (i64 item = blockIdx.x; item < count; item += gridDim.x) {
      const bool found = guess_by_trellis(BlockTeam{}, search, trellis,
                                          differences + place_of(indices[item], planes), vectors,
                                          reinterpret_cast<u16*>(weights), choices);
      if (threadIdx.x == 0) solved[item] = found;
    }
  };
  // Separate calls, so that the compiler knows which memory each pointer is in.
  if (spill_words == 0) return decode_all(shared, shared + states);
  u32* const own = spill + blockIdx.x * spill_words;
  if (shared_words > 0) return decode_all(shared, own);
  decode_all(own, own + states);
}

// Algebraic decoding of the listed sub-blocks.
// Shape: a warp for each sub-block. Its lanes share out the words, then the power sums, then the
//   locator's terms, and then the positions in the search for roots.
// Shared: 4 KB of field tables, and 5.4 KB for each warp.
// Global: 8 + 4W bytes read and up to 4W + 1 written for each listed sub-block. Columns of T and
//   T⁻¹ come from L2, 4W bytes each: one for each error, and one for each one in the known bits.
extern "C" __global__ void __launch_bounds__(kWarpTeamThreads, 4)
    inner_bch(u32* differences, const i64* __restrict__ indices, i64 count,
              const u32* __restrict__ columns, int block, int planes, int known, int radius,
              const u32* __restrict__ inverse, const u16* __restrict__ powers,
              const u16* __restrict__ logs, int order, int sums, bool* __restrict__ solved) {
  __shared__ u16 shared_powers[kMaxBlock];
  __shared__ u16 shared_logs[kMaxBlock];
  __shared__ Vectors vectors[kWarpTeamThreads / kWarp];
  __shared__ Algebra algebra[kWarpTeamThreads / kWarp];
  for (int i = int(threadIdx.x); i < order; i += int(blockDim.x)) {
    shared_powers[i] = powers[i];
    shared_logs[i + 1] = logs[i + 1];
  }
  __syncthreads();

  const Search search{columns, block, planes, known, radius};
  const Bch code{{shared_powers, shared_logs, order}, inverse, sums};
  const int warp = int(threadIdx.x / kWarp);
  for (i64 item = grid_warp(); item < count; item += grid_warps()) {
    u32* const stored = differences + place_of(indices[item], planes);
    const bool found =
        guess_by_algebra(WarpTeam{}, search, code, stored, vectors[warp], algebra[warp]);
    if (lane_index() == 0) solved[item] = found;
  }
}

}  // namespace gpucomp::inner
