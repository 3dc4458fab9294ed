// What the kernels share on the device: grid-stride loops, warp collectives and 64-bit atomics.
// Blocks and grids have one dimension, and a block is whole warps. Every lane of a warp must reach
// a collective. Where a kernel has a second launch bound, it is there to keep the compiler from
// spilling registers so as to fit more blocks.
#pragma once

#include "common.cuh"

#define GPUCOMP_DEVICE __device__ __forceinline__

namespace gpucomp {

constexpr int kWarp = 32;
constexpr u32 kAllLanes = 0xffffffffu;

GPUCOMP_DEVICE int lane_index() { return int(threadIdx.x % kWarp); }

// for (i64 i = grid_thread(); i < count; i += grid_threads()) gives each thread an item at a time.
GPUCOMP_DEVICE i64 grid_thread() { return i64(blockIdx.x) * blockDim.x + threadIdx.x; }
GPUCOMP_DEVICE i64 grid_threads() { return i64(gridDim.x) * blockDim.x; }

// The same for an item a warp, which keeps the lanes together for the collectives below.
GPUCOMP_DEVICE i64 grid_warp() { return grid_thread() / kWarp; }
GPUCOMP_DEVICE i64 grid_warps() { return grid_threads() / kWarp; }

// Every lane gets the combination of all the lanes' values.
template <class T, class Combine>
GPUCOMP_DEVICE T warp_reduce(T value, Combine combine) {
#pragma unroll
  for (int distance = kWarp / 2; distance > 0; distance /= 2) {
    value = combine(value, __shfl_xor_sync(kAllLanes, value, distance));
  }
  return value;
}

template <class T>
GPUCOMP_DEVICE T warp_xor(T value) {
  return warp_reduce(value, [](T a, T b) { return a ^ b; });
}

// The xor of the values of this lane and of all lower ones.
GPUCOMP_DEVICE u32 warp_prefix_xor(u32 value) {
#pragma unroll
  for (int distance = 1; distance < kWarp; distance *= 2) {
    const u32 lower = __shfl_up_sync(kAllLanes, value, distance);
    if (lane_index() >= distance) value ^= lower;
  }
  return value;
}

// CUDA's 64-bit atomics take unsigned long long, which is not u64 under every compiler.
GPUCOMP_DEVICE u64 atomic_min(u64* target, u64 value) {
  return atomicMin(reinterpret_cast<unsigned long long*>(target), value);
}

}  // namespace gpucomp
