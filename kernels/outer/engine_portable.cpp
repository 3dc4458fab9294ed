// Integer multiplies and table look-ups, for any CPU.
#include "engine.hpp"

namespace gpucomp::outer {
namespace {

// Calls body(times), where times(v) = factor·v is to be used `count` times.
template <class Body>
void with_factor(const Modulus modulus, u32 factor, i64 count, const Body& body) {
  constexpr i64 kWorthTables = 64;
  if (count < kWorthTables) return body([=](u32 value) { return modulus.multiply(value, factor); });
  u32 images[kMaxBits] = {};
  for (int j = 0; j < modulus.bits; ++j) images[j] = modulus.reduce(u64(factor) << j);
  body(LinearMap(images));
}

template <bool kInverse>
void butterflies(const Field& field, const Layer& layer) {
  Twiddles twiddles(field, layer.k, layer.first, layer.k + 1);
  for (i64 block = 0; block < layer.blocks; ++block, twiddles.advance()) {
    u32* low = layer.data + 2 * layer.half * block;
    u32* high = low + layer.half;
    with_factor(field, twiddles.value(), layer.columns, [&](const auto& times) {
      for (i64 i = 0; i < layer.columns; ++i) {
        if (kInverse) high[i] ^= low[i];
        low[i] ^= times(high[i]);
        if (!kInverse) high[i] ^= low[i];
      }
    });
  }
}

void add_multiple(const Field& field, u32* out, const u32* in, u32 factor, i64 count) {
  with_factor(field, factor, count, [&](const auto& times) {
    for (i64 i = 0; i < count; ++i) out[i] ^= times(in[i]);
  });
}

void multiply(const Field& field, u32* out, const u32* left, const u32* right, i64 count) {
  const Modulus modulus = field;
  for (i64 i = 0; i < count; ++i) out[i] = modulus.multiply(left[i], right[i]);
}

void multiply_matrices(const Field& field, u32* out, const u32* left, const u32* right, i64 count) {
  const Modulus modulus = field;
  for (i64 i = 0; i < count; ++i, out += 4, left += 4, right += 4) {
    u32 product[4];
    for (int entry = 0; entry < 4; ++entry) {
      const int row = entry & 2, column = entry & 1;
      product[entry] = modulus.multiply(left[row], right[column]) ^
                       modulus.multiply(left[row + 1], right[column + 2]);
    }
    for (int entry = 0; entry < 4; ++entry) out[entry] = product[entry];
  }
}

}  // namespace

Engine portable_engine() {
  return {butterflies<false>, butterflies<true>, add_multiple, multiply, multiply_matrices};
}

}  // namespace gpucomp::outer
