#include "fft.hpp"

#include "../common/parallel.hpp"
#include "buffer.hpp"

namespace gpucomp::outer {
namespace {

using Butterflies = decltype(Engine::forward);

// One pass over memory is far less work than a transform, so it takes more to pay for a thread.
constexpr i64 kPassGrain = 4 * kThreadGrain;

bool is_leaf(const Block& block) { return block.size() <= 1 << kLeafLevel; }

// Layer k, as far as it touches the block's first `count` elements.
Layer layer_of(const Block& block, int k, i64 count) {
  const i64 half = block.width << k;
  return {block.data, ((count - 1) >> floor_log2(2 * half)) + 1, half, half, k, block.first};
}

void top_layer(const Context& context, const Block& block, Butterflies butterflies) {
  const Layer whole = layer_of(block, block.level - 1, block.size());
  if (context.threads == 1 || whole.half <= kPassGrain) return butterflies(context.field, whole);
  parallel_for(whole.half, kPassGrain, context.threads, [&](i64 begin, i64 end) {
    Layer part = whole;
    part.data += begin;
    part.columns = end - begin;
    butterflies(context.field, part);
  });
}

// Calls body(context, half) on both halves, which share the threads.
template <class Body>
void on_halves(const Context& context, const Block& block, const Body& body) {
  if (context.threads == 1 || block.size() < 2 * kThreadGrain) {
    body(context, block.low());
    return body(context, block.high());
  }
  parallel_for(2, 1, 2, [&](i64 side, i64) {
    body(context.with_threads((context.threads + 1) / 2), side ? block.high() : block.low());
  });
}

}  // namespace

void Context::add_multiple(u32* out, const u32* in, u32 factor, i64 count) const {
  if (factor == 0 || count == 0) return;
  if (factor == 1) return add(out, in, count);
  engine.add_multiple(field, out, in, factor, count);
}

void fft(const Context& context, const Block& block, int layers) {
  if (layers == 0 || is_leaf(block)) {
    for (int k = layers - 1; k >= 0; --k) {
      context.engine.forward(context.field, layer_of(block, k, block.size()));
    }
    return;
  }
  top_layer(context, block, context.engine.forward);
  on_halves(context, block,
            [&](const Context& share, const Block& half) { fft(share, half, layers - 1); });
}

void fft_at(const Context& context, const Block& block, int layers, const i64* begin,
            const i64* end) {
  // In a small or a crowded block, skipping halves saves less than the extra calls cost.
  constexpr i64 kSmall = 32, kFew = 4, kSpacing = 256;
  const i64 wanted = end - begin;
  if (wanted == 0) return;
  if (block.points() <= kSmall || (wanted > kFew && wanted * kSpacing >= block.points())) {
    return fft(context, block, layers);
  }
  if (layers == block.level) top_layer(context, block, context.engine.forward);
  const i64* middle = std::lower_bound(begin, end, block.high().first);
  on_halves(context, block, [&](const Context& share, const Block& half) {
    const bool low = half.first == block.first;
    fft_at(share, half, std::min(layers, half.level), low ? begin : middle, low ? middle : end);
  });
}

void inverse_fft(const Context& context, const Block& block, int layers, const u32* values,
                 i64 count) {
  count = std::min(count, block.size());
  if (layers == 0 || count == 0 || is_leaf(block)) {
    if (values != block.data) std::copy_n(values, count, block.data);
    std::fill(block.data + count, block.data + block.size(), 0);
    for (int k = 0; k < layers && count > 0; ++k) {
      context.engine.inverse(context.field, layer_of(block, k, count));
    }
    return;
  }
  on_halves(context, block, [&](const Context& share, const Block& half) {
    const i64 skipped = std::min<i64>(half.data - block.data, count);
    inverse_fft(share, half, layers - 1, values + skipped, count - skipped);
  });
  top_layer(context, block, context.engine.inverse);
}

}  // namespace gpucomp::outer
