// Sub-blocks on a GPU. inner/inner.cuh has the layout of syndromes, of which there are two sets:
// `given` holds T·z for the sub-blocks z that were uploaded, and `differences` holds T·(ŷ + z) for
// the guesses ŷ. Below, k is the bits in a sub-block and W its words.
#include "../inner/teams.cuh"
#include "blocks.cuh"

namespace gpucomp::hamming {

// A second launch bound keeps the compiler from spilling registers to fit more blocks.
constexpr int kSyndromeThreads = 128;
constexpr int kSymbolThreads = 256;
static_assert(kSyndromeThreads == kTile, "a thread for each sub-block of a tile");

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

}  // namespace gpucomp::hamming
