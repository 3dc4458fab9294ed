// The syndromes of a block of 2^k symbols are its interpolant's coefficients, from the top down.
// Everything here keeps them in coefficient order, and reverses them at the boundary.
#include "kernels.hpp"
#include "sweep.hpp"

namespace gpucomp::outer {
namespace {

// w_k on the high half of a block of 2^(k+1) points; on the low half it is one less.
u32 high_twiddle(const Context& context, int k, i64 first) {
  return context.field.w[k](u32(first)) ^ 1;
}

void solve(const Context& context, const Block& block, i64 count, u32* values);

// With the halves of a polynomial's coefficients `low` and `high`, and w from high_twiddle, its
// interpolants are B = low + w·high on the high half of the points and A = B + high on the low
// half. Here `tail.data` is `low`, of which the top `count` are known, and `values` holds all of
// `high`. Leaves B in `tail`, and the values of both halves in `values`.
void solve_long(const Context& context, const Block& tail, i64 count, u32* values) {
  const i64 half = tail.size(), unknown = half - count;
  const u32 twiddle = context.field.w[tail.level](u32(tail.first));
  context.add_multiple(tail.data + unknown, values + unknown, twiddle, count);
  solve(context, tail, count, values + half);
  add(values, tail.data, half);
  fft(context, {values, tail.level, tail.first - half}, tail.level);
}

// A truncated transform. From the top `count` coefficients of a polynomial that is zero at all but
// the block's first `count` points, finds its values there and its other coefficients.
void solve(const Context& context, const Block& block, i64 count, u32* values) {
  if (count == block.size()) {
    std::copy_n(block.data, count, values);
    return fft(context, {values, block.level, block.first}, block.level);
  }
  const i64 half = block.size() / 2;
  u32 *low = block.data, *high = low + half;
  if (count <= half) {
    solve(context, {high, block.level - 1, block.first}, count, values);
    std::fill_n(low, half, 0);
  } else {
    std::copy_n(high, half, values);
    solve_long(context, {low, block.level - 1, block.first + half}, count - half, values);
  }
  context.add_multiple(low, high, high_twiddle(context, block.level - 1, block.first), half);
}

}  // namespace

void syndromes(const Context& context, In vector, Out out) {
  if (out.size == 0) return;
  const Sweep sweep(context, vector.size, out.size);
  const i64 kept = out.size - sweep.extra;
  std::fill(out.data, out.end(), 0);
  std::vector<u32> other_sums((sweep.workers - 1) * out.size);
  sweep.each_block([&](const Context& share, const Block& block, i64 worker) {
    inverse_fft(share, block, sweep.layers, vector.data + block.first, vector.size - block.first);
    for (i64 half = block.size() / 2; half >= sweep.run; half /= 2) {
      add(block.data, block.data + half, half);
    }
    u32* sum = worker == 0 ? out.data : &other_sums[(worker - 1) * out.size];
    const u32* top = block.data + sweep.run;
    add(sum + sweep.extra, top - kept, kept);
    if (sweep.extra == 0) return;
    const u32 factor = high_twiddle(share, sweep.layers, block.first);
    share.add_multiple(sum, top - sweep.extra, factor, sweep.extra);
  });
  for (size_t at = 0; at < other_sums.size(); at += out.size) {
    add(out.data, &other_sums[at], out.size);
  }
  std::reverse(out.data, out.end());
}

void from_syndromes(const Context& context, In syndromes, Out out) {
  if (out.size == 0) return;
  const int level = floor_log2(out.size);
  const i64 half = i64(1) << level, rest = out.size - half;
  std::reverse_copy(syndromes.data, syndromes.data + half, out.data);
  if (rest == 0) return fft(context, {out.data, level, 0}, level);
  const Buffer low(half);
  std::reverse_copy(syndromes.data + half, syndromes.end(), low.data() + half - rest);
  solve_long(context, {low.data(), level, half}, rest, out.data);
}

}  // namespace gpucomp::outer
