// CUDA's device language for the host compiler, so that a .cu file compiles as it stands.
// Like NVRTC it brings in no standard header. What is missing here fails to compile.
#pragma once

#include "launch.hpp"

#define __CUDACC__ 1
#define __CUDACC_RTC__ 1
#define __CUDA_ARCH__ 750
#define __global__
#define __device__
#define __host__
#define __constant__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))

struct alignas(8) uint2 {
  unsigned x, y;
};
struct alignas(16) uint4 {
  unsigned x, y, z, w;
};
inline uint2 make_uint2(unsigned x, unsigned y) { return {x, y}; }
inline uint4 make_uint4(unsigned x, unsigned y, unsigned z, unsigned w) { return {x, y, z, w}; }

template <class T>
T __ldg(const T* address) {
  return *address;
}

inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __ffsll(long long x) { return __builtin_ffsll(x); }
inline unsigned __umulhi(unsigned a, unsigned b) { return 1ull * a * b >> 32; }

inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
  return static_cast<unsigned __int128>(a) * b >> 64;
}

inline unsigned __brev(unsigned x) {
  x = (x & 0x55555555u) << 1 | (x >> 1 & 0x55555555u);
  x = (x & 0x33333333u) << 2 | (x >> 2 & 0x33333333u);
  return __builtin_bswap32((x & 0x0f0f0f0fu) << 4 | (x >> 4 & 0x0f0f0f0fu));
}

inline unsigned __funnelshift_r(unsigned low, unsigned high, unsigned shift) {
  return (1ull * high << 32 | low) >> (shift & 31);
}

inline unsigned __funnelshift_l(unsigned low, unsigned high, unsigned shift) {
  return (1ull * high << 32 | low) << (shift & 31) >> 32;
}

// Each barrier and collective passes on where it was called, for threads must meet at the same one.
#define EMULATOR_SITE emulator::Site site = {__builtin_FILE(), __builtin_LINE()}

inline void __syncthreads(EMULATOR_SITE) { emulator::block_barrier(false, site); }

inline int __syncthreads_count(int vote, EMULATOR_SITE) {
  return emulator::block_barrier(vote, site);
}

inline int __syncthreads_or(int vote, EMULATOR_SITE) { return __syncthreads_count(vote, site) > 0; }

inline int __syncthreads_and(int vote, EMULATOR_SITE) { return !__syncthreads_or(!vote, site); }

inline unsigned __ballot_sync(unsigned mask, int vote, EMULATOR_SITE) {
  return emulator::warp_collective(emulator::Collective::kBallot, mask, vote != 0, 0, site);
}

inline void __syncwarp(unsigned mask = ~0u, EMULATOR_SITE) { __ballot_sync(mask, 0, site); }

inline int __any_sync(unsigned mask, int vote, EMULATOR_SITE) {
  return __ballot_sync(mask, vote, site) != 0;
}

inline int __all_sync(unsigned mask, int vote, EMULATOR_SITE) {
  return !__any_sync(mask, !vote, site);
}

template <class T>
T __shfl_sync(unsigned mask, T value, int source, int width = 32, EMULATOR_SITE) {
  source = (threadIdx.x % 32 & -width) | (source & (width - 1));
  return T(emulator::warp_collective(emulator::Collective::kShuffle, mask, value, source, site));
}

// A lane whose source lies outside its group of `width` lanes keeps its own value.
template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned delta, int width = 32, EMULATOR_SITE) {
  const unsigned lane = threadIdx.x % width;
  return __shfl_sync(mask, value, lane >= delta ? lane - delta : lane, width, site);
}

template <class T>
T __shfl_down_sync(unsigned mask, T value, unsigned delta, int width = 32, EMULATOR_SITE) {
  const unsigned lane = threadIdx.x % width;
  return __shfl_sync(mask, value, lane + delta < width ? lane + delta : lane, width, site);
}

// Here only a source in a later group is out of reach.
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int flip, int width = 32, EMULATOR_SITE) {
  const int lane = threadIdx.x % 32, source = lane ^ flip;
  return __shfl_sync(mask, value, source > (lane | (width - 1)) ? lane : source, 32, site);
}

// Other threads may run before an atomic, but never inside one.
#define EMULATOR_ATOMIC(T, name, result, ...)        \
  inline T name(T* target, ##__VA_ARGS__, T value) { \
    emulator::maybe_yield();                         \
    const T old = *target;                           \
    *target = (result);                              \
    return old;                                      \
  }

#define EMULATOR_ATOMICS(T)                                \
  EMULATOR_ATOMIC(T, atomicAdd, 0ull + old + value)        \
  EMULATOR_ATOMIC(T, atomicMin, value < old ? value : old) \
  EMULATOR_ATOMIC(T, atomicMax, old < value ? value : old) \
  EMULATOR_ATOMIC(T, atomicAnd, (old & value))             \
  EMULATOR_ATOMIC(T, atomicOr, old | value)                \
  EMULATOR_ATOMIC(T, atomicXor, old ^ value)               \
  EMULATOR_ATOMIC(T, atomicExch, value)                    \
  EMULATOR_ATOMIC(T, atomicCAS, old == expected ? value : old, T expected)

EMULATOR_ATOMICS(int)
EMULATOR_ATOMICS(unsigned)
EMULATOR_ATOMICS(unsigned long long)
