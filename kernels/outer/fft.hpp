// The additive FFT of Lin, Chung and Han, in place, depth first and on threads.
#pragma once

#include "engine.hpp"

namespace gpucomp::outer {

// A field, and the means to compute in it.
struct Context {
  const Field& field;
  const Engine& engine;
  int threads;

  Context with_threads(int count) const { return {field, engine, count}; }

  void add_multiple(u32* out, const u32* in, u32 factor, i64 count) const;

  void multiply(u32* out, const u32* left, const u32* right, i64 count) const {
    engine.multiply(field, out, left, right, count);
  }
};

// The 2^level points from `first`, a multiple of 2^level, with `width` interleaved elements each.
struct Block {
  u32* data;
  int level;
  i64 first;
  i64 width = 1;  // a power of two

  i64 points() const { return i64(1) << level; }
  i64 size() const { return width << level; }
  Block low() const { return {data, level - 1, first, width}; }
  Block high() const { return {data + size() / 2, level - 1, first + points() / 2, width}; }
};

// A block of 2^kLeafLevel elements stays in the first-level cache through all its layers.
constexpr int kLeafLevel = 12;

// A transform of this many elements is long enough to pay for a thread.
constexpr i64 kThreadGrain = i64(1) << 15;

// Replaces each run of 2^layers coefficients in the block by its values at that run's points.
// A block larger than a leaf is a single run.
void fft(const Context& context, const Block& block, int layers);

// The same, where only the values at the increasing points [begin, end) need be right.
void fft_at(const Context& context, const Block& block, int layers, const i64* begin,
            const i64* end);

// The inverse of fft, on `count` elements from `values` and zeros after them. `values` may be the
// block's own data.
void inverse_fft(const Context& context, const Block& block, int layers, const u32* values,
                 i64 count);

}  // namespace gpucomp::outer
