// From one level's syndromes to the next on the host: parent = left + x^(2 size) right.
#pragma once

#include "carryless.hpp"
#include "search.cuh"

namespace gpucomp::tree {

struct PortableLevel {
  const Shifter& shift;

  // `parents` may be `children`.
  void join(const u32* children, i64 pairs, u32* parents, u32* rights) const {
    for (i64 j = 0; j < pairs; ++j) {
      const u32 left = children[2 * j], right = children[2 * j + 1];
      rights[j] = right;
      parents[j] = left ^ shift(right);
    }
  }

  void split(const u32* parents, const u32* rights, i64 pairs, u32* children) const {
    for (i64 j = 0; j < pairs; ++j) {
      children[2 * j] = parents[j] ^ shift(rights[j]);
      children[2 * j + 1] = rights[j];
    }
  }

  // The syndromes of the odd nodes of `words` words each, straight from their bases.
  static void predict(const Algebra& algebra, const u32* bases, int words, i64 pairs, u32* rights) {
    for (i64 j = 0; j < pairs; ++j) {
      const u32* node = bases + (2 * j + 1) * words;
      u32 syndrome = words == 1 ? node[0] : algebra.by_16(node[words - 1]) ^ node[words - 2];
      for (int i = words - 4; i >= 0; i -= 2) {
        syndrome = algebra.by_32(syndrome) ^ algebra.by_16(node[i + 1]) ^ node[i];
      }
      rights[j] = syndrome;
    }
  }
};

#if GPUCOMP_X86

// The same, eight pairs at a time.
class Avx2Level {
 public:
  explicit Avx2Level(const Shifter& shift) : rest_{shift} {
    for (int digit = 0; digit < kDigits; ++digit) {
      for (u32 value = 0; value < 8; ++value) images_[digit][value] = shift(value << 3 * digit);
    }
  }

  GPUCOMP_AVX2 void join(const u32* children, i64 pairs, u32* parents, u32* rights) const {
    i64 j = 0;
    for (; j + 8 <= pairs; j += 8) {
      const __m256i low = load_256(children + 2 * j), high = load_256(children + 2 * j + 8);
      const __m256i left = every_other<0>(low, high), right = every_other<1>(low, high);
      store_256(rights + j, right);
      store_256(parents + j, left ^ shifted(right));
    }
    rest_.join(children + 2 * j, pairs - j, parents + j, rights + j);
  }

  GPUCOMP_AVX2 void split(const u32* parents, const u32* rights, i64 pairs, u32* children) const {
    i64 j = 0;
    for (; j + 8 <= pairs; j += 8) {
      const __m256i right = load_256(rights + j), left = load_256(parents + j) ^ shifted(right);
      const __m256i low = _mm256_unpacklo_epi32(left, right);
      const __m256i high = _mm256_unpackhi_epi32(left, right);
      store_256(children + 2 * j, _mm256_permute2x128_si256(low, high, 0x20));
      store_256(children + 2 * j + 8, _mm256_permute2x128_si256(low, high, 0x31));
    }
    rest_.split(parents + j, rights + j, pairs - j, children + 2 * j);
  }

  GPUCOMP_AVX2 static void predict(const Algebra&, const u32* bases, int words, i64 pairs,
                                   u32* rights) {
    if (words == 1) {
      for (i64 j = 0; j < pairs; ++j) rights[j] = bases[2 * j + 1];
    } else if (words == 2) {
      for (i64 j = 0; j < pairs; ++j) {
        rights[j] = reduce(u64(bases[4 * j + 3]) << 32 | bases[4 * j + 2]);
      }
    } else {
      const int ahead = greater(512 / words, 1);
      for (i64 j = 0; j < pairs; ++j) {
        // Horner's rule reads a node backwards, which the processor does not foresee.
        const u32* later = bases + (2 * lesser(j + ahead, pairs - 1) + 1) * words;
        for (int i = 0; i < words; i += 16) __builtin_prefetch(later + i);
        rights[j] = blocks_syndrome(bases + (2 * j + 1) * words, words * kLeafSize / kBlockSize);
      }
    }
  }

 private:
  static constexpr int kDigits = 11;  // of three bits: a register is a table of eight

  GPUCOMP_AVX2 __m256i shifted(__m256i values) const {
    __m256i sum = _mm256_setzero_si256();
    for (int digit = 0; digit < kDigits; ++digit) {
      sum ^= _mm256_permutevar8x32_epi32(load_256(images_[digit]),
                                         _mm256_srli_epi32(values, 3 * digit));
    }
    return sum;
  }

  template <int kFirst>
  GPUCOMP_AVX2 static __m256i every_other(__m256i low, __m256i high) {
    const __m256 mixed = _mm256_shuffle_ps(_mm256_castsi256_ps(low), _mm256_castsi256_ps(high),
                                           kFirst ? 0xDD : 0x88);
    return _mm256_permute4x64_epi64(_mm256_castps_si256(mixed), 0xD8);
  }

  PortableLevel rest_;
  alignas(32) u32 images_[kDigits][8];
};

#endif

// Calls body(level) with the fastest of these that may run.
template <class Body>
void with_level(const Shifter& shift, [[maybe_unused]] bool portable, const Body& body) {
#if GPUCOMP_X86
  if (use_avx2(portable)) return body(Avx2Level(shift));
#endif
  body(PortableLevel{shift});
}

}  // namespace gpucomp::tree
