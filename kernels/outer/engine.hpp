// The loops that multiply. There is one engine for each instruction set, and all agree.
#pragma once

#include <string_view>
#include <vector>

#include "../common/simd.hpp"
#include "field.hpp"

namespace gpucomp::outer {

// Butterflies of layer k, on consecutive blocks of 2·half elements. Block i takes the twiddle
// w = w_k(first + i·2^(k+1)), and `first` is a multiple of the power of two that covers them all.
// An engine may go on up to that power of two, so any blocks left out must be there, and zero.
//
//   forward: low += w·high, then high += low        inverse: high += low, then low += w·high
struct Layer {
  u32* data;
  i64 blocks;
  i64 half;     // 2^k times the number of interleaved transforms
  i64 columns;  // how many of a block's butterflies to do: all, or a multiple of 64
  int k;
  i64 first;
};

// `out` may be one of the inputs.
struct Engine {
  void (*forward)(const Field&, const Layer&);
  void (*inverse)(const Field&, const Layer&);
  // out += factor·in
  void (*add_multiple)(const Field&, u32* out, const u32* in, u32 factor, i64 count);
  void (*multiply)(const Field&, u32* out, const u32* left, const u32* right, i64 count);
  // Of 2 × 2 matrices, each four consecutive elements in row order.
  void (*multiply_matrices)(const Field&, u32* out, const u32* left, const u32* right, i64 count);
};

Engine portable_engine();
#if GPUCOMP_X86
Engine avx2_engine();
Engine avx512_engine(int bits);
#elif GPUCOMP_ARM
Engine pmull_engine();
#endif

// The engines this CPU can run, fastest first.
std::vector<std::string_view> engine_names();

// Throws std::invalid_argument for a name that is not among those.
Engine engine_named(std::string_view name, int bits);

}  // namespace gpucomp::outer
