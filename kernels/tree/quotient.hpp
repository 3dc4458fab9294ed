// The residue at every cut of a node, from one long division.
//
// Let R be a residue, D the difference of two windows, and Q = (R + D) / P a power series in x.
// With D's first c bases added, and moved left by c, the residue r_c satisfies
//
//   R + D[0, 2c) = Q[0, 2c) P + x^2c r_c,   so   Q[2c - 32, 2c) = r_c x^32 / P, rounded down.
//
// Call those 32 bits the trail of r_c. The map is linear, and it keeps the degree. The trails of
// neighbouring cuts overlap, so one look at a byte of Q rules out four cuts.
#pragma once

#include <cstring>

#include "carryless.hpp"

#if GPUCOMP_X86
namespace gpucomp::tree {

class Quotient {
 public:
  // Sets the dividend to a residue alone.
  GPUCOMP_AVX2 Quotient(u32 residue, int length) : words_(words_for(length)) {
    std::memset(series_ + 1, 0, 8 * words_);
    start_from(residue);
  }

  // Sets the dividend to a residue plus the difference of two windows. Reads whole blocks of each,
  // and one more byte.
  GPUCOMP_AVX2 Quotient(u32 residue, int length, const u32* reference, i64 head, i64 tail)
      : words_(words_for(length)) {
    for (int i = 0; i < words_; i += 2) {
      _mm_storeu_si128(reinterpret_cast<__m128i*>(series_ + 1 + i),
                       block_at(reference, head, i) ^ block_at(reference, tail, i));
    }
    start_from(residue);
  }

  // Turns dividends of one length into their quotients. Two take little longer than one.
  template <class... Others>
  GPUCOMP_AVX2 static void divide(Quotient& first, Others&... others) {
    Quotient* const each[] = {&first, &others...};
    Carries carries[1 + sizeof...(others)];
    for (int i = 1, words = first.words_; i <= words; ++i) {
      for (u32 k = 0; k <= sizeof...(others); ++k) carries[k].divide(each[k]->series_ + i);
    }
  }

  // Byte i holds bases 4i to 4i + 3. Bytes from -8 on may be read, up to 64 past the node's.
  const u8* bytes() const { return reinterpret_cast<const u8*>(series_ + 1); }

  GPUCOMP_AVX2 u32 residue_at(int cut) const {
    u64 bits;
    std::memcpy(&bits, bytes() + cut / 4 - 4, sizeof bits);
    return u32(times(u32(bits >> 2 * (cut % 4)), kModulus) >> 32);
  }

 private:
  // With I = 1 / P modulo x^64, P I = 1 + x^64 K. Dividing by that takes one multiplication a word,
  // and only that one is waited for. Multiplying the result by I gives Q.
  struct Carries {
    __m128i product = {}, earlier = {}, quotient = {};

    GPUCOMP_AVX2 void divide(u64* word) {
      constexpr u32 k = power_of_x(-64);
      __m128i* const at = reinterpret_cast<__m128i*>(word);
      const __m128i partial = _mm_loadl_epi64(at) ^ earlier ^ product;
      earlier = _mm_srli_si128(product, 8);
      product = times(partial, k);
      quotient = _mm_srli_si128(quotient, 8) ^ times(partial, kInverse);
      _mm_storel_epi64(at, quotient);
    }
  };

  static constexpr int kPadWords = 8;

  static int words_for(int length) { return 2 * int(ceil_div(length, kBlockSize)); }

  // The block that starts `words` 64-bit words after `position`.
  GPUCOMP_AVX2 static __m128i block_at(const u32* reference, i64 position, int words) {
    const u8* first = reinterpret_cast<const u8*>(reference) + (position >> 2) + 8 * words;
    const i64 shift = 2 * (position & 3);
    return _mm_srlv_epi64(load_128(first), _mm_set1_epi64x(shift)) |
           _mm_sllv_epi64(load_128(first + 1), _mm_set1_epi64x(8 - shift));
  }

  // The residue's own trail goes before Q, so that the first cuts are like the others.
  GPUCOMP_AVX2 void start_from(u32 residue) {
    series_[0] = u64(quotient_of(residue)) << 32 | ~u32(0);
    series_[1] ^= residue;
    std::memset(series_ + 1 + words_, 0xFF, 8 * kPadWords);
  }

  const int words_;
  u64 series_[1 + kTopSize / 32 + kPadWords];
};

}  // namespace gpucomp::tree
#endif
