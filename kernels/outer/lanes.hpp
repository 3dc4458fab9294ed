// An engine that takes a register of products at a time: a carry-less multiply for each, then one
// reduction for all. The file for an instruction set includes this, once it has defined:
//
//   GPUCOMP_LANES, GPUCOMP_LANES_FN   the attributes of a function, and of one that is inlined
//   Lanes, kLanes, kLaneNumbers       a vector of u32, its length, and {0, 1, 2, ...}
//   load, store                       which touch no more than `left` elements
//   shift_up, shift_down              by each lane's own count; 32 places give zero
//   Products, products                unreduced 64-bit products, with `low` and `high` words
//   matrix_products                   those of 2 × 2 matrices, each in four lanes:
//                                     (a b c d)·(e f g h)
//                                       = (a a c c)·(e f e f) + (b b d d)·(g h g h)
//   transpose<kHalf>                  swaps the odd runs of kHalf lanes in one register with the
//                                     even runs in another
#pragma once

#include "engine.hpp"

namespace gpucomp::outer {
namespace {

GPUCOMP_LANES_FN Lanes broadcast(u32 value) { return Lanes{} + value; }

// Modulus::reduce in each lane. One factor is first `raised` to the top of its lane, so that the
// upper word of each product is exactly the part that overflows the field.
class Reducer {
 public:
  GPUCOMP_LANES_FN explicit Reducer(const Modulus& m)
      : slack_(broadcast(kMaxBits - m.bits)),
        mask_(broadcast(low_bits(m.bits))),
        up_{broadcast(m.a), broadcast(m.b), broadcast(m.c)},
        down_{broadcast(m.bits - m.a), broadcast(m.bits - m.b), broadcast(m.bits - m.c)} {}

  GPUCOMP_LANES_FN Lanes raised(Lanes factor) const { return shift_up(factor, slack_); }

  GPUCOMP_LANES_FN Lanes reduce(Products wide) const {
    const Lanes high = wide.high();
    Lanes quotient = high;
    for (const Lanes& places : down_) quotient ^= shift_down(high, places);
    Lanes folded = quotient;
    for (const Lanes& places : up_) folded ^= shift_up(quotient, places);
    return shift_down(wide.low(), slack_) ^ (folded & mask_);
  }

  GPUCOMP_LANES_FN Lanes multiply(Lanes left, Lanes raised_right) const {
    return reduce(products(left, raised_right));
  }

 private:
  Lanes slack_, mask_, up_[3], down_[3];
};

template <bool kInverse>
GPUCOMP_LANES_FN void butterfly(const Reducer& reducer, Lanes& low, Lanes& high,
                                Lanes raised_twiddles) {
  if (kInverse) high ^= low;
  low ^= reducer.multiply(high, raised_twiddles);
  if (!kInverse) high ^= low;
}

// Several blocks share two registers. A transpose sorts their elements into low halves and high
// halves, and doing it again puts them back. As w_k is linear, each lane's twiddle is that of the
// first block plus a constant.
template <bool kInverse, int kHalf>
GPUCOMP_LANES void short_butterflies(const Field& field, const Layer& layer) {
  constexpr int kBlockBits = __builtin_ctz(kLanes / kHalf);
  const Reducer reducer(field);
  Lanes block = kLaneNumbers / (2 * kHalf), upper = (kLaneNumbers + kLanes) / (2 * kHalf);
  transpose<kHalf>(block, upper);
  Lanes offsets = {};
  for (int j = 0; j < kBlockBits && layer.k + 1 + j < field.bits; ++j) {
    offsets ^= -(block >> j & 1) & field.w_of_bit(layer.k, layer.k + 1 + j);
  }
  Twiddles twiddles(field, layer.k, layer.first, layer.k + 1 + kBlockBits);
  u32* data = layer.data;
  for (i64 left = 2 * kHalf * layer.blocks;; left -= 2 * kLanes, data += 2 * kLanes) {
    Lanes low = load(data, left), high = load(data + kLanes, left - kLanes);
    transpose<kHalf>(low, high);
    butterfly<kInverse>(reducer, low, high, reducer.raised(offsets ^ twiddles.value()));
    transpose<kHalf>(low, high);
    store(data, low, left);
    store(data + kLanes, high, left - kLanes);
    if (left <= 2 * kLanes) return;
    twiddles.advance();
  }
}

template <bool kInverse>
GPUCOMP_LANES void butterflies(const Field& field, const Layer& layer) {
  if (layer.half == 1) return short_butterflies<kInverse, 1>(field, layer);
  if (layer.half == 2) return short_butterflies<kInverse, 2>(field, layer);
  if (layer.half == kLanes / 2) return short_butterflies<kInverse, kLanes / 2>(field, layer);
  const auto [data, blocks, half, columns, k, first] = layer;
  const Reducer reducer(field);
  Twiddles twiddles(field, k, first, k + 1);
  for (u32* block = data; block < data + 2 * half * blocks; block += 2 * half, twiddles.advance()) {
    const Lanes twiddle = broadcast(twiddles.value() << (kMaxBits - field.bits));
    for (u32* at = block; at < block + columns; at += kLanes) {
      Lanes low = load(at), high = load(at + half);
      butterfly<kInverse>(reducer, low, high, twiddle);
      store(at, low);
      store(at + half, high);
    }
  }
}

GPUCOMP_LANES void add_multiple(const Field& field, u32* out, const u32* in, u32 factor,
                                i64 count) {
  const Reducer reducer(field);
  const Lanes raised = reducer.raised(broadcast(factor));
  for (i64 i = 0; i < count; i += kLanes) {
    const i64 rest = count - i;
    store(out + i, load(out + i, rest) ^ reducer.multiply(load(in + i, rest), raised), rest);
  }
}

GPUCOMP_LANES void multiply(const Field& field, u32* out, const u32* left, const u32* right,
                            i64 count) {
  const Reducer reducer(field);
  for (i64 i = 0; i < count; i += kLanes) {
    const i64 rest = count - i;
    const Lanes raised = reducer.raised(load(right + i, rest));
    store(out + i, reducer.multiply(load(left + i, rest), raised), rest);
  }
}

GPUCOMP_LANES void multiply_matrices(const Field& field, u32* out, const u32* left,
                                     const u32* right, i64 count) {
  const Reducer reducer(field);
  for (i64 i = 0; i < 4 * count; i += kLanes) {
    const i64 rest = 4 * count - i;
    const Lanes raised = reducer.raised(load(right + i, rest));
    store(out + i, reducer.reduce(matrix_products(load(left + i, rest), raised)), rest);
  }
}

constexpr Engine kEngine{butterflies<false>, butterflies<true>, add_multiple, multiply,
                         multiply_matrices};

}  // namespace
}  // namespace gpucomp::outer
