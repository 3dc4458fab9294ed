// Types and bit tricks for code that is compiled twice: by NVRTC and by the host compiler.
// NVRTC has no standard library, so the headers in this folder include only each other.
#pragma once

#ifdef __CUDACC__
#define GPUCOMP_FN __host__ __device__ __forceinline__
#else
#define GPUCOMP_FN inline __attribute__((always_inline))
#endif

namespace gpucomp {

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned int;
using i32 = int;
#if defined(__CUDACC_RTC__) || !defined(__INT64_TYPE__)
using u64 = unsigned long long;
using i64 = long long;
#else
using u64 = __UINT64_TYPE__;  // the same types as <cstdint>, which the bindings use
using i64 = __INT64_TYPE__;
#endif

template <class T>
GPUCOMP_FN constexpr T lesser(T a, T b) {
  return b < a ? b : a;
}

template <class T>
GPUCOMP_FN constexpr T greater(T a, T b) {
  return a < b ? b : a;
}

GPUCOMP_FN constexpr i64 ceil_div(i64 dividend, i64 divisor) {
  return (dividend + divisor - 1) / divisor;
}

// The lowest `count` bits, for count in [0, 32].
GPUCOMP_FN constexpr u32 low_bits(int count) { return u32((u64(1) << count) - 1); }

GPUCOMP_FN int popcount(u32 value) {
#ifdef __CUDA_ARCH__
  return __popc(value);
#else
  return __builtin_popcount(value);
#endif
}

// Position of the highest set bit, plus one; 0 for 0.
GPUCOMP_FN int bit_length(u32 value) {
#ifdef __CUDA_ARCH__
  return 32 - __clz(value);
#else
  return 63 - __builtin_clzll(u64(value) << 1 | 1);
#endif
}

// The 32 bits from bit `offset` on. Reads the word that holds that bit, and the next one.
GPUCOMP_FN u32 bits_at(const u32* words, i64 offset) {
  const u32* first = words + (offset >> 5);
  return u32((u64(first[1]) << 32 | first[0]) >> (offset & 31));
}

}  // namespace gpucomp
