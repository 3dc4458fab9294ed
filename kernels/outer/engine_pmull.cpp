// Four products at a time on Arm: a PMULL for each, then one NEON reduction for all.
#include "engine.hpp"

#if GPUCOMP_ARM
#define GPUCOMP_PMULL_FN GPUCOMP_PMULL inline __attribute__((always_inline))

namespace gpucomp::outer {
namespace {

constexpr i64 kLanes = 4;
using Lanes = uint32x4_t;

// These two touch no more than `left` elements.
GPUCOMP_PMULL_FN Lanes load(const u32* from, i64 left = kLanes) {
  if (left >= kLanes) return vld1q_u32(from);
  return Lanes{left > 0 ? from[0] : 0, left > 1 ? from[1] : 0, left > 2 ? from[2] : 0, 0};
}

GPUCOMP_PMULL_FN void store(u32* to, Lanes values, i64 left = kLanes) {
  if (left >= kLanes) return vst1q_u32(to, values);
  if (left > 0) to[0] = values[0];
  if (left > 1) to[1] = values[1];
  if (left > 2) to[2] = values[2];
}

// The lower 64 bits of both, and the upper 64 bits of both.
GPUCOMP_PMULL_FN Lanes fronts(Lanes a, Lanes b) {
  return vcombine_u32(vget_low_u32(a), vget_low_u32(b));
}

GPUCOMP_PMULL_FN Lanes backs(Lanes a, Lanes b) {
  return vcombine_u32(vget_high_u32(a), vget_high_u32(b));
}

// Unreduced 64-bit products: those of lanes 0 and 1, and those of lanes 2 and 3.
struct Products {
  Lanes front, back;

  GPUCOMP_PMULL_FN Products operator^(const Products& other) const {
    return {front ^ other.front, back ^ other.back};
  }
};

// The 128-bit products of the operands' 64-bit halves.
GPUCOMP_PMULL_FN Products half_products(Lanes left, Lanes right) {
  const poly64x2_t l = vreinterpretq_p64_u32(left), r = vreinterpretq_p64_u32(right);
  return {vreinterpretq_u32_p128(vmull_p64(vgetq_lane_p64(l, 0), vgetq_lane_p64(r, 0))),
          vreinterpretq_u32_p128(vmull_high_p64(l, r))};
}

// An odd lane stays where it is, as a multiple of x^32, so its product lands in the upper 64 bits.
GPUCOMP_PMULL_FN Products products(Lanes left, Lanes right) {
  const Lanes even = {~0u, 0, ~0u, 0};
  return half_products(left & even, right & even) ^ half_products(left & ~even, right & ~even);
}

// Modulus::reduce on four lanes. One factor is first `raised` to the top of its lane, so that the
// upper word of each product is exactly the part that overflows the field.
class Reducer {
 public:
  // A negative count shifts down, and 32 places give zero.
  GPUCOMP_PMULL_FN explicit Reducer(const Modulus& m)
      : slack_(vdupq_n_s32(kMaxBits - m.bits)),
        mask_(vdupq_n_u32(low_bits(m.bits))),
        up_{vdupq_n_s32(m.a), vdupq_n_s32(m.b), vdupq_n_s32(m.c)},
        down_{vdupq_n_s32(m.a - m.bits), vdupq_n_s32(m.b - m.bits), vdupq_n_s32(m.c - m.bits)} {}

  GPUCOMP_PMULL_FN Lanes raised(Lanes factor) const { return vshlq_u32(factor, slack_); }

  GPUCOMP_PMULL_FN Lanes reduce(Products wide) const {
    const Lanes low = vuzp1q_u32(wide.front, wide.back), high = vuzp2q_u32(wide.front, wide.back);
    return vshlq_u32(low, -slack_) ^ (plus_shifts(plus_shifts(high, down_), up_) & mask_);
  }

  GPUCOMP_PMULL_FN Lanes multiply(Lanes left, Lanes raised_right) const {
    return reduce(products(left, raised_right));
  }

 private:
  GPUCOMP_PMULL_FN static Lanes plus_shifts(Lanes values, const int32x4_t (&by)[3]) {
    return values ^ vshlq_u32(values, by[0]) ^ vshlq_u32(values, by[1]) ^ vshlq_u32(values, by[2]);
  }

  int32x4_t slack_;
  Lanes mask_;
  int32x4_t up_[3], down_[3];
};

template <bool kInverse>
GPUCOMP_PMULL_FN void butterfly(const Reducer& reducer, Lanes& low, Lanes& high,
                                Lanes raised_twiddles) {
  if (kInverse) high ^= low;
  low ^= reducer.multiply(high, raised_twiddles);
  if (!kInverse) high ^= low;
}

// Swaps the odd runs of kHalf lanes in `a` with the even runs in `b`. That sorts 8 consecutive
// elements into low halves and high halves, and doing it again puts them back.
template <int kHalf>
GPUCOMP_PMULL_FN void transpose(Lanes& a, Lanes& b) {
  const Lanes old = a;
  a = kHalf == 1 ? vtrn1q_u32(old, b) : fronts(old, b);
  b = kHalf == 1 ? vtrn2q_u32(old, b) : backs(old, b);
}

// Several blocks share a register. As w_k is linear, each lane's twiddle is that of the first
// block plus a constant.
template <bool kInverse, int kHalf>
GPUCOMP_PMULL void short_butterflies(const Field& field, const Layer& layer) {
  constexpr int kBlockBits = kHalf == 1 ? 2 : 1;
  const Reducer reducer(field);
  const Lanes block = kHalf == 1 ? Lanes{0, 2, 1, 3} : Lanes{0, 0, 1, 1};  // once transposed
  Lanes offsets = {};
  for (int j = 0; j < kBlockBits && layer.k + 1 + j < field.bits; ++j) {
    offsets ^= (block >> j & 1) * field.w_of_bit(layer.k, layer.k + 1 + j);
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
GPUCOMP_PMULL void butterflies(const Field& field, const Layer& layer) {
  if (layer.half == 1) return short_butterflies<kInverse, 1>(field, layer);
  if (layer.half == 2) return short_butterflies<kInverse, 2>(field, layer);
  const auto [data, blocks, half, columns, k, first] = layer;
  const Reducer reducer(field);
  Twiddles twiddles(field, k, first, k + 1);
  for (u32* block = data; block < data + 2 * half * blocks; block += 2 * half, twiddles.advance()) {
    const Lanes twiddle = reducer.raised(vdupq_n_u32(twiddles.value()));
    for (u32* at = block; at < block + columns; at += kLanes) {
      Lanes low = load(at), high = load(at + half);
      butterfly<kInverse>(reducer, low, high, twiddle);
      store(at, low);
      store(at + half, high);
    }
  }
}

GPUCOMP_PMULL void add_multiple(const Field& field, u32* out, const u32* in, u32 factor,
                                i64 count) {
  const Reducer reducer(field);
  const Lanes raised = reducer.raised(vdupq_n_u32(factor));
  for (i64 i = 0; i < count; i += kLanes) {
    const i64 rest = count - i;
    store(out + i, load(out + i, rest) ^ reducer.multiply(load(in + i, rest), raised), rest);
  }
}

GPUCOMP_PMULL void multiply(const Field& field, u32* out, const u32* left, const u32* right,
                            i64 count) {
  const Reducer reducer(field);
  for (i64 i = 0; i < count; i += kLanes) {
    const i64 rest = count - i;
    const Lanes raised = reducer.raised(load(right + i, rest));
    store(out + i, reducer.multiply(load(left + i, rest), raised), rest);
  }
}

// (a b c d)·(e f g h) = (a a c c)·(e f e f) + (b b d d)·(g h g h), lane by lane.
GPUCOMP_PMULL void multiply_matrices(const Field& field, u32* out, const u32* left,
                                     const u32* right, i64 count) {
  const Reducer reducer(field);
  for (i64 i = 0; i < 4 * count; i += kLanes) {
    const Lanes l = load(left + i), r = reducer.raised(load(right + i));
    const Products first = products(vtrn1q_u32(l, l), fronts(r, r));
    const Products second = products(vtrn2q_u32(l, l), backs(r, r));
    store(out + i, reducer.reduce(first ^ second));
  }
}

}  // namespace

Engine pmull_engine() {
  return {butterflies<false>, butterflies<true>, add_multiple, multiply, multiply_matrices};
}

}  // namespace gpucomp::outer
#endif
