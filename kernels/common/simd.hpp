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

}  // namespace gpucomp
