// Sieves that are asked about eight keys at a time.
#pragma once

#include <cstring>
#include <initializer_list>

#include "carryless.hpp"

#if GPUCOMP_X86
namespace gpucomp::tree {

// The sieve's words for eight keys that lie `stride` bytes apart. These are scalar loads, since on
// many CPUs a gather is slower than those.
template <int kLane = 7>
GPUCOMP_AVX2 inline __m256i sieve_words(const u32* sieve, int shift, const void* keys, int stride) {
  u32 key;
  std::memcpy(&key, static_cast<const u8*>(keys) + kLane * stride, sizeof key);
  const __m256i word = _mm256_set1_epi32(sieve[key >> shift]);
  if constexpr (kLane > 0) {
    return _mm256_blend_epi32(sieve_words<kLane - 1>(sieve, shift, keys, stride), word, 1 << kLane);
  }
  return word;
}

// SyndromeSet::may_hold as a bit for each lane. The ten bits of a key from `low` on choose the two
// bits of its word.
GPUCOMP_AVX2 inline u32 may_hold(__m256i words, __m256i keys, int low) {
  const __m256i five_bits = _mm256_set1_epi32(31);
  const __m256i first = _mm256_srlv_epi32(words, _mm256_srli_epi32(keys, low) & five_bits);
  const __m256i second = _mm256_srlv_epi32(words, _mm256_srli_epi32(keys, low + 5) & five_bits);
  return signs(_mm256_slli_epi32(first & second, 31));
}

// A sieve of the top 24 bits of the trails of single substitutions on either side of a cut: see
// quotient.hpp. If the residue at a cut is one of those, outside its lowest base, then the three
// bytes of the quotient before the cut's byte pass.
class SubstitutionTrails {
 public:
  static constexpr int kLongest = 1024;  // node

  GPUCOMP_AVX2 static const SubstitutionTrails& get() {
    static const SubstitutionTrails trails;
    return trails;
  }

  // Bit i is set if the three bytes before bytes[i] pass, for i < 32.
  GPUCOMP_AVX2 u32 passing(const u8* bytes) const {
    const __m256i spread = _mm256_setr_epi8(0, 1, 2, 3, 1, 2, 3, 4, 2, 3, 4, 5, 3, 4, 5, 6,  //
                                            4, 5, 6, 7, 5, 6, 7, 8, 6, 7, 8, 9, 7, 8, 9, 10);
    u32 passed = 0;
    for (int i = 0; i < 32; i += 8) {
      const __m256i near = twice(load_128(bytes + i - 4));
      const __m256i words = sieve_words(sieve_, kShift, bytes + i - 4, 1);
      passed |= may_hold(words, _mm256_shuffle_epi8(near, spread), 8) << i;
    }
    return passed;
  }

 private:
  static constexpr int kShift = 19;  // 32 KB

  GPUCOMP_AVX2 SubstitutionTrails() {
    u32 term = power_of_x(-2 * kLongest);
    for (int offset = -kLongest; offset < kLongest + 4; ++offset) {
      const u32 low = quotient_of(term), high = quotient_of(times_x(term));
      for (const u32 trail : {low, high, low ^ high}) {
        sieve_[trail >> kShift] |= 1u << (trail >> 8 & 31) | 1u << (trail >> 13 & 31);
      }
      term = times_x(times_x(term));
    }
  }

  u32 sieve_[1 << (32 - kShift)] = {};
};

}  // namespace gpucomp::tree
#endif
