// The inner codes on a GPU. inner.cuh has the layout of syndromes, of which there are two sets:
// `given` holds T·z for the sub-blocks z that were uploaded, and `differences` holds T·(ŷ + z) for
// the guesses ŷ. Below, k is the bits in a sub-block and W its words.
#include "../common/warp.cuh"
#include "bch.cuh"
#include "trellis.cuh"

namespace gpucomp::inner {

// A second launch bound keeps the compiler from spilling registers to fit more blocks.
constexpr int kSyndromeThreads = 128;
constexpr int kSymbolThreads = 256;
constexpr int kTrellisThreads = 1024;
constexpr int kWarpTeamThreads = 128;
static_assert(kSyndromeThreads == kTile, "a thread for each sub-block of a tile");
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

// A gap after every 32 words puts sub-blocks of 2^m words into different banks.
GPUCOMP_DEVICE int skewed(int word) { return word + word / kWarp; }

// The syndromes of all levels in one pass. `words` is padded to whole tiles.
// Shape: a block for each tile, and a thread for each sub-block.
// Shared: | one plane's nibble tables: 128·W words | the tile, skewed: 4k + k/8 + 1 words |.
//   The 16 entries of a table lie in 16 banks, so look-ups never conflict.
// Global: 0.25 bytes a base read in 16-byte loads, and 0.25 written if 32 divides k. Each tile
//   also reads 256·W·(W + 1) bytes of tables, which stay in L2.
extern "C" __global__ void __launch_bounds__(kSyndromeThreads, 8)
    inner_syndromes(const uint4* __restrict__ words, i64 tiles, const u32* __restrict__ nibbles,
                    int block, u32* __restrict__ given) {
  extern __shared__ u32 shared[];
  const int planes = planes_of(block), thread = int(threadIdx.x);
  const int table_words = planes * kNibbleWords;
  u32* const table = shared;
  u32* const staged = shared + table_words;
  const auto word = [&](int w) {
    const int offset = thread * block + 32 * w;
    return __funnelshift_r(staged[skewed(offset / 32)], staged[skewed(offset / 32 + 1)], offset);
  };

  if (thread == 0) staged[skewed(4 * block)] = 0;  // the last sub-block's shift reads one more word
  for (i64 tile = blockIdx.x; tile < tiles; tile += gridDim.x) {
    for (int i = thread; i < block; i += kTile) {  // a tile is 128·k bits, or k loads
      const uint4 four = words[tile * block + i];
      u32* const to = staged + skewed(4 * i);
      to[0] = four.x, to[1] = four.y, to[2] = four.z, to[3] = four.w;
    }
    for (int plane = 0; plane < planes; ++plane) {
      for (int i = plane * kNibbleWords + thread; i < table_words; i += kTile) {
        table[i] = nibbles[plane * table_words + i];
      }
      __syncthreads();
      given[(tile * planes + plane) * kTile + thread] = syndrome_word(table, plane, planes, word);
      __syncthreads();
    }
  }
}

// One level's outer symbols: bits [start, start + bits) of given + differences.
// Shape: a thread for each sub-block. Global: 8 or 16 bytes read and 4 written for each, coalesced.
extern "C" __global__ void __launch_bounds__(kSymbolThreads)
    inner_symbols(const u32* __restrict__ given, const u32* __restrict__ differences, i64 count,
                  int planes, int start, int bits, u32* __restrict__ symbols) {
  const int shift = start % 32;
  for (i64 index = grid_thread(); index < count; index += grid_threads()) {
    const i64 at = place_of(index, planes) + start / 32 * kTile;
    const u32 low = given[at] ^ differences[at];
    const u32 high = shift + bits > 32 ? given[at + kTile] ^ differences[at + kTile] : 0;
    symbols[index] = __funnelshift_r(low, high, shift) & low_bits(bits);
  }
}

// Applies the outer code's corrections to one level. No index comes twice.
// Shape: a thread for each correction. Global: 12 bytes read, and one or two words changed.
extern "C" __global__ void __launch_bounds__(kSymbolThreads)
    inner_amend(u32* __restrict__ differences, int planes, int start,
                const i64* __restrict__ indices, const u32* __restrict__ changes, i64 count) {
  for (i64 item = grid_thread(); item < count; item += grid_threads()) {
    u32* const word = differences + place_of(indices[item], planes) + start / 32 * kTile;
    const u64 change = u64(changes[item]) << start % 32;
    word[0] ^= u32(change);
    if (change >> 32) word[kTile] ^= u32(change >> 32);
  }
}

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

// Xors T⁻¹·difference into `changes`, a bit string with room for every sub-block.
// Shape: a lane looks at each sub-block, and the warp takes those that differ one at a time.
// Shared: 384 bytes for each warp.
// Global: 0.25 bytes a base read, and an atomic for each word that changes.
extern "C" __global__ void __launch_bounds__(kWarpTeamThreads, 4)
    inner_restore(const u32* __restrict__ differences, i64 tiles, const u32* __restrict__ inverse,
                  int block, u32* changes) {
  __shared__ Vectors vectors[kWarpTeamThreads / kWarp];
  const int planes = planes_of(block);
  // Neighbouring sub-blocks share a word unless 32 divides k.
  const auto flip = [&](i64 word, u32 bits) { atomicXor(changes + word, bits); };
  for (i64 index = grid_thread(); index < tiles * kTile; index += grid_threads()) {
    u32 lanes = __ballot_sync(kAllLanes, differs(differences + place_of(index, planes), planes));
    for (; lanes; lanes &= lanes - 1) {
      restore(WarpTeam{}, inverse, block, differences, index - lane_index() + lowest_one(lanes),
              vectors[threadIdx.x / kWarp], flip);
    }
  }
}

}  // namespace gpucomp::inner
