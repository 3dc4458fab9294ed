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

}  // namespace gpucomp
