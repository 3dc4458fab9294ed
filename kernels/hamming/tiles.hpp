// The syndromes of one tile of sub-blocks, with and without AVX2.
#pragma once

#include "../common/simd.hpp"
#include "blocks.cuh"

namespace gpucomp::hamming {

// A bit string that goes on in zeros.
struct Bits {
  const u32* words;
  i64 size;

  u32 at(i64 offset) const {
    const i64 word = offset >> 5;
    if (word + 1 < size) return bits_at(words, offset);
    return word < size ? words[word] >> (offset & 31) : 0;
  }
};

// A tile of sub-blocks, in the layout of their syndromes.
struct Tile {
  alignas(32) u32 words[kMaxPlanes][kTile];

  void load(const Bits& bits, i64 tile, int block) {
    for (int i = 0; i < kTile; ++i) {
      const i64 first = (tile * kTile + i) * block;
      for (int w = 0; w < planes_of(block); ++w) words[w][i] = bits.at(first + 32 * w);
    }
  }
};

// One plane of a tile's syndromes, from that plane's nibble tables.
inline void plane_portable(const u32* nibbles, int plane, int planes, const Tile& tile, u32* out) {
  for (int i = 0; i < kTile; ++i) {
    out[i] = syndrome_word(nibbles, plane, planes, [&](int w) { return tile.words[w][i]; });
  }
}

#if GPUCOMP_X86
// `syndrome_word` for 32 sub-blocks at once. A permute looks up a nibble's low three bits in each
// half of its table, and the fourth bit chooses between them.
GPUCOMP_AVX2 inline void plane_avx2(const u32* nibbles, int plane, int planes, const Tile& tile,
                                    u32* out) {
  constexpr int kLanes = 8, kVectors = 4;
  for (int first = 0; first < kTile; first += kLanes * kVectors) {
    __m256 sums[kVectors] = {};
    for (int w = plane; w < planes; ++w) {
      const auto* words = reinterpret_cast<const __m256i*>(&tile.words[w][first]);
      const auto* table = reinterpret_cast<const float*>(nibbles + w * kNibbleWords);
#pragma GCC unroll 8
      for (int n = 0; n < 8; ++n) {
        const __m256 low = _mm256_loadu_ps(table + 16 * n);
        const __m256 high = _mm256_loadu_ps(table + 16 * n + kLanes);
        for (int v = 0; v < kVectors; ++v) {
          const __m256i index = _mm256_srli_epi32(words[v], 4 * n);
          const __m256 fourth = _mm256_castsi256_ps(_mm256_slli_epi32(index, 28));
          const __m256 entry = _mm256_blendv_ps(_mm256_permutevar8x32_ps(low, index),
                                                _mm256_permutevar8x32_ps(high, index), fourth);
          sums[v] = _mm256_xor_ps(sums[v], entry);
        }
      }
    }
    for (int v = 0; v < kVectors; ++v) {
      _mm256_storeu_ps(reinterpret_cast<float*>(out + first + kLanes * v), sums[v]);
    }
  }
}
#endif

inline auto choose_plane([[maybe_unused]] bool portable) {
#if GPUCOMP_X86
  if (use_avx2(portable)) return plane_avx2;
#endif
  return plane_portable;
}

}  // namespace gpucomp::hamming
