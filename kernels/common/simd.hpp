// Run-time choice of instruction set. The build assumes no extension; fast paths opt in per
// function.
#pragma once

#if defined(__x86_64__)
#include <immintrin.h>
#define GPUCOMP_X86 1
#define GPUCOMP_AVX2 __attribute__((target("avx2,bmi,bmi2,lzcnt,pclmul,popcnt")))
#else
#define GPUCOMP_X86 0
#endif

// NEON is part of every 64-bit Arm processor. PMULL is an extension.
#if defined(__aarch64__) && defined(__AARCH64EL__)
#include <arm_neon.h>
#ifdef __linux__
#include <sys/auxv.h>
#endif
#define GPUCOMP_ARM 1
#ifdef __clang__
#define GPUCOMP_PMULL __attribute__((target("aes")))
#else
#define GPUCOMP_PMULL __attribute__((target("+crypto")))
#endif
#else
#define GPUCOMP_ARM 0
#endif

namespace gpucomp {

// Whether functions marked GPUCOMP_AVX2 may run.
inline bool use_avx2(bool portable) {
#if GPUCOMP_X86
  return !portable && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2") &&
         __builtin_cpu_supports("pclmul");
#else
  (void)portable;
  return false;
#endif
}

// Whether functions marked GPUCOMP_PMULL may run.
inline bool has_pmull() {
#if GPUCOMP_ARM && defined(__linux__)
  return getauxval(AT_HWCAP) & HWCAP_PMULL;
#elif GPUCOMP_ARM && defined(__APPLE__)
  return true;  // all of Apple's processors have it
#else
  return false;
#endif
}

#if GPUCOMP_X86
GPUCOMP_AVX2 inline __m128i load_128(const void* from) {
  return _mm_loadu_si128(static_cast<const __m128i*>(from));
}

GPUCOMP_AVX2 inline __m256i load_256(const void* from) {
  return _mm256_loadu_si256(static_cast<const __m256i*>(from));
}

GPUCOMP_AVX2 inline void store_256(void* to, __m256i value) {
  _mm256_storeu_si256(static_cast<__m256i*>(to), value);
}

// The same 128 bits in both halves.
GPUCOMP_AVX2 inline __m256i twice(__m128i half) { return _mm256_broadcastsi128_si256(half); }

// four[index & 3] in each lane, where both halves of `four` are the same.
GPUCOMP_AVX2 inline __m256i pick(__m256i four, __m256i index) {
  return _mm256_castps_si256(_mm256_permutevar_ps(_mm256_castsi256_ps(four), index));
}

// The top bit of each lane.
GPUCOMP_AVX2 inline unsigned signs(__m256i lanes) {
  return _mm256_movemask_ps(_mm256_castsi256_ps(lanes));
}
#endif

}  // namespace gpucomp
