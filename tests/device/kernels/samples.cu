// Small kernels that test the device runtime and the emulator, and show how a kernel is written.
#include "../../../kernels/common/warp.cuh"

namespace gpucomp {

constexpr int kSampleThreads = 128;

extern "C" __global__ void __launch_bounds__(kSampleThreads)
    add(const u32* values, i64 count, u32 addend, u32* sums) {
  for (i64 i = grid_thread(); i < count; i += grid_threads()) sums[i] = values[i] + addend;
}

// Wide loads, a warp reduction, static shared memory and an atomic.
extern "C" __global__ void __launch_bounds__(kSampleThreads)
    total(const uint4* __restrict__ quads, i64 count, u64* result) {
  __shared__ u64 of_warp[kSampleThreads / kWarp];
  u64 sum = 0;
  for (i64 i = grid_thread(); i < count; i += grid_threads()) {
    const uint4 quad = quads[i];
    sum += u64(quad.x) + quad.y + quad.z + quad.w;
  }
  sum = warp_reduce(sum, [](u64 a, u64 b) { return a + b; });
  if (lane_index() == 0) of_warp[threadIdx.x / kWarp] = sum;
  __syncthreads();
  if (threadIdx.x < kSampleThreads / kWarp) {
    atomicAdd(reinterpret_cast<unsigned long long*>(result), of_warp[threadIdx.x]);
  }
}

// A block a row, in dynamic shared memory.
extern "C" __global__ void __launch_bounds__(kSampleThreads)
    reverse_rows(u32* rows, i64 count, int width) {
  extern __shared__ u32 copy[];
  for (i64 row = blockIdx.x; row < count; row += gridDim.x) {
    u32* values = rows + row * width;
    for (int i = threadIdx.x; i < width; i += blockDim.x) copy[i] = values[i];
    __syncthreads();  // the row is whole
    for (int i = threadIdx.x; i < width; i += blockDim.x) values[i] = copy[width - 1 - i];
    __syncthreads();  // the row may be overwritten
  }
}

// One warp. Row r of `out` is what each lane gets from collective r.
extern "C" __global__ void __launch_bounds__(32) collectives(u32* out) {
  const u32 lane = lane_index();
  out[0 * kWarp + lane] = __shfl_sync(kAllLanes, lane, 11, 8);
  out[1 * kWarp + lane] = __shfl_up_sync(kAllLanes, lane, 3, 16);
  out[2 * kWarp + lane] = __shfl_down_sync(kAllLanes, lane, 3, 16);
  out[3 * kWarp + lane] = __shfl_xor_sync(kAllLanes, lane, 9, 8);
  out[4 * kWarp + lane] = __ballot_sync(lane < 16 ? 0xffffu : 0xffff0000u, lane % 4 == 1);
  out[5 * kWarp + lane] = __syncthreads_count(lane < 5);
}

}  // namespace gpucomp
