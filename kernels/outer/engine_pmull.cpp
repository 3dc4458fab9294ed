// The engine of lanes.hpp on Arm's four lanes, with PMULL.
#include "engine.hpp"

#if GPUCOMP_ARM
#define GPUCOMP_LANES GPUCOMP_PMULL
#define GPUCOMP_LANES_FN GPUCOMP_PMULL inline __attribute__((always_inline))

namespace gpucomp::outer {
namespace {

constexpr int kLanes = 4;
using Lanes = uint32x4_t;
constexpr Lanes kLaneNumbers = {0, 1, 2, 3};

GPUCOMP_LANES_FN Lanes load(const u32* from, i64 left = kLanes) {
  if (left >= kLanes) return vld1q_u32(from);
  return Lanes{left > 0 ? from[0] : 0, left > 1 ? from[1] : 0, left > 2 ? from[2] : 0, 0};
}

GPUCOMP_LANES_FN void store(u32* to, Lanes values, i64 left = kLanes) {
  if (left >= kLanes) return vst1q_u32(to, values);
  if (left > 0) to[0] = values[0];
  if (left > 1) to[1] = values[1];
  if (left > 2) to[2] = values[2];
}

GPUCOMP_LANES_FN Lanes shift_up(Lanes values, Lanes places) {
  return vshlq_u32(values, vreinterpretq_s32_u32(places));
}

GPUCOMP_LANES_FN Lanes shift_down(Lanes values, Lanes places) { return shift_up(values, -places); }

// The lower 64 bits of both, and the upper 64 bits of both.
GPUCOMP_LANES_FN Lanes fronts(Lanes a, Lanes b) {
  return vcombine_u32(vget_low_u32(a), vget_low_u32(b));
}

GPUCOMP_LANES_FN Lanes backs(Lanes a, Lanes b) {
  return vcombine_u32(vget_high_u32(a), vget_high_u32(b));
}

// Those of lanes 0 and 1, and those of lanes 2 and 3.
struct Products {
  Lanes front, back;

  GPUCOMP_LANES_FN Lanes low() const { return vuzp1q_u32(front, back); }
  GPUCOMP_LANES_FN Lanes high() const { return vuzp2q_u32(front, back); }

  GPUCOMP_LANES_FN Products operator^(const Products& other) const {
    return {front ^ other.front, back ^ other.back};
  }
};

// The 128-bit products of the operands' 64-bit halves.
GPUCOMP_LANES_FN Products half_products(Lanes left, Lanes right) {
  const poly64x2_t l = vreinterpretq_p64_u32(left), r = vreinterpretq_p64_u32(right);
  return {vreinterpretq_u32_p128(vmull_p64(vgetq_lane_p64(l, 0), vgetq_lane_p64(r, 0))),
          vreinterpretq_u32_p128(vmull_high_p64(l, r))};
}

// An odd lane stays where it is, as a multiple of x^32, so its product lands in the upper 64 bits.
GPUCOMP_LANES_FN Products products(Lanes left, Lanes right) {
  const Lanes even = {~0u, 0, ~0u, 0};
  return half_products(left & even, right & even) ^ half_products(left & ~even, right & ~even);
}

GPUCOMP_LANES_FN Products matrix_products(Lanes left, Lanes right) {
  return products(vtrn1q_u32(left, left), fronts(right, right)) ^
         products(vtrn2q_u32(left, left), backs(right, right));
}

template <int kHalf>
GPUCOMP_LANES_FN void transpose(Lanes& a, Lanes& b) {
  const Lanes old = a;
  a = kHalf == 1 ? vtrn1q_u32(old, b) : fronts(old, b);
  b = kHalf == 1 ? vtrn2q_u32(old, b) : backs(old, b);
}

}  // namespace
}  // namespace gpucomp::outer

#include "lanes.hpp"

gpucomp::outer::Engine gpucomp::outer::pmull_engine() { return kEngine; }
#endif
