// Syndromes by carry-less multiplication. P is the modulus.
#pragma once

#include "../common/simd.hpp"
#include "syndrome.cuh"

#if GPUCOMP_X86
namespace gpucomp::tree {

// x^exponent modulo P, for constants.
constexpr u32 power_of_x(int exponent) {
  u32 power = 1;
  for (; exponent > 0; --exponent) power = times_x(power);
  for (; exponent < 0; ++exponent) power = over_x(power);
  return power;
}

// x^64 / P, rounded down.
constexpr u64 kReciprocal = [] {
  u64 quotient = 0;
  for (int i = 31; i < 64; ++i) quotient = quotient << 1 | power_of_x(i) >> 31;
  return quotient;
}();

// 1 / P modulo x^64.
constexpr u64 kInverse = [] {
  u64 series = 0;
  for (int i = 0; i < 64; ++i) series |= u64(power_of_x(-i) & 1) << i;
  return series;
}();

// The low half of `a`, times b.
GPUCOMP_AVX2 inline __m128i times(__m128i a, u64 b) {
  return _mm_clmulepi64_si128(a, _mm_cvtsi64_si128(b), 0);
}

// The low 64 bits of a b.
GPUCOMP_AVX2 inline u64 times(u64 a, u64 b) {
  return _mm_cvtsi128_si64(times(_mm_cvtsi64_si128(a), b));
}

// value x^32 / P, rounded down.
GPUCOMP_AVX2 inline u32 quotient_of(u32 value) { return u32(times(value, kReciprocal) >> 32); }

// value modulo P, as Barrett does it.
GPUCOMP_AVX2 inline u32 reduce(u64 value) {
  return u32(value ^ times(quotient_of(u32(value >> 32)), kModulus));
}

// value x^-32 modulo P, as Montgomery does it.
GPUCOMP_AVX2 inline u32 reduce_left(u64 value) {
  return u32((value ^ times(u32(times(value, kInverse)), kModulus)) >> 32);
}

// 96 bits that equal block x^kBits modulo P.
template <int kBits>
GPUCOMP_AVX2 inline __m128i fold(__m128i block) {
  constexpr u32 low = power_of_x(kBits), high = power_of_x(kBits + 64);
  const __m128i powers = _mm_set_epi64x(high, low);
  return _mm_clmulepi64_si128(block, powers, 0x00) ^ _mm_clmulepi64_si128(block, powers, 0x11);
}

constexpr int kBlockSize = 64;  // bases in 128 bits

// The syndrome of one or more blocks, by Horner's rule. Four sums hide the multiplier's latency.
GPUCOMP_AVX2 inline u32 blocks_syndrome(const void* bases, int blocks) {
  const __m128i* block = static_cast<const __m128i*>(bases);
  __m128i sum;
  if (blocks < 4) {
    sum = load_128(block + --blocks);
  } else {
    __m128i sums[4];
    blocks -= 4;
    for (int i = 0; i < 4; ++i) sums[i] = load_128(block + blocks + i);
    while (blocks >= 4) {
      blocks -= 4;
      for (int i = 0; i < 4; ++i) sums[i] = fold<512>(sums[i]) ^ load_128(block + blocks + i);
    }
    sum = sums[0] ^ fold<128>(sums[1]) ^ fold<256>(sums[2]) ^ fold<384>(sums[3]);
  }
  while (blocks > 0) sum = fold<128>(sum) ^ load_128(block + --blocks);

  constexpr u32 by_64 = power_of_x(64);
  const __m128i power = _mm_cvtsi64_si128(by_64);
  const __m128i once = _mm_clmulepi64_si128(sum, power, 0x01);
  return reduce(_mm_cvtsi128_si64(sum ^ once ^ _mm_clmulepi64_si128(once, power, 0x01)));
}

}  // namespace gpucomp::tree
#endif
