// One mistake for each `fault`, for the emulator to catch.
#include "../../../kernels/common/warp.cuh"

namespace gpucomp {

extern "C" __global__ void __launch_bounds__(64) faulty(int fault, u32* words) {
  __shared__ u32 fixed[64];
  extern __shared__ u32 dynamic[];
  const int thread = threadIdx.x;
  switch (fault) {
    case 0:
      words[thread + 1] = 0;
      break;
    case 1:
      words[thread - 1] = 0;
      break;
    case 2:
      words[thread] = (fixed + 1)[thread];
      break;
    case 3:
      dynamic[thread + 1] = 0;
      break;
    case 4:
      words[0] = reinterpret_cast<const uint4*>(words + 1)->x;
      break;
    case 5:
      words[thread] = 1u << thread;
      break;
    case 6:
      if (thread > 0) __syncthreads();
      break;
    case 7:
      if (thread % 2) {
        __syncthreads();
      } else {
        __syncthreads();
      }
      break;
    case 8:
      if (thread != 5) words[thread] = warp_xor(thread);
      break;
    case 9:
      __syncwarp(1);
      break;
    case 10:  // takes for granted that a warp runs in step
      fixed[thread] = thread;
      words[thread] = fixed[thread ^ 1] ^ 1;
      break;
    case 11:  // takes for granted that shared memory starts as zeros
      words[thread] = fixed[thread] + thread;
      break;
  }
}

}  // namespace gpucomp
