// Eight products at a time: a carry-less multiply for each, then one reduction for all.
#include "engine.hpp"

#if GPUCOMP_X86
#define GPUCOMP_AVX2_FN GPUCOMP_AVX2 inline __attribute__((always_inline))

namespace gpucomp::outer {
namespace {

constexpr i64 kLanes = 8;

GPUCOMP_AVX2_FN __m256i lane_numbers() { return _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7); }

GPUCOMP_AVX2_FN __m256i broadcast(u32 value) { return _mm256_set1_epi32(int(value)); }

GPUCOMP_AVX2_FN __m256i first_lanes(i64 count) {
  return _mm256_cmpgt_epi32(broadcast(u32(count)), lane_numbers());
}

// These two touch no more than `left` elements.
GPUCOMP_AVX2_FN __m256i load(const u32* from, i64 left = kLanes) {
  if (left >= kLanes) return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
  return _mm256_maskload_epi32(reinterpret_cast<const int*>(from), first_lanes(left));
}

GPUCOMP_AVX2_FN void store(u32* to, __m256i value, i64 left = kLanes) {
  if (left >= kLanes) return _mm256_storeu_si256(reinterpret_cast<__m256i*>(to), value);
  _mm256_maskstore_epi32(reinterpret_cast<int*>(to), first_lanes(left), value);
}

// Unreduced 64-bit products: those of lanes 0, 1, 4, 5 and those of lanes 2, 3, 6, 7.
struct Products {
  __m256i front, back;
};

// The products of the two lanes in one 64-bit half of each operand. An odd lane stays where it is,
// as a multiple of x^32, so its product lands in the upper 64 bits with no shuffle.
template <int kHalves>
GPUCOMP_AVX2_FN __m128i two_products(__m128i left, __m128i right) {
  const __m128i even = _mm_set1_epi64x(0xffffffff);
  return _mm_clmulepi64_si128(left & even, right & even, kHalves) ^
         _mm_clmulepi64_si128(left & ~even, right & ~even, kHalves);
}

GPUCOMP_AVX2_FN Products products(__m256i left, __m256i right) {
  const __m128i left0 = _mm256_castsi256_si128(left), left1 = _mm256_extracti128_si256(left, 1);
  const __m128i right0 = _mm256_castsi256_si128(right), right1 = _mm256_extracti128_si256(right, 1);
  return {_mm256_setr_m128i(two_products<0x00>(left0, right0), two_products<0x00>(left1, right1)),
          _mm256_setr_m128i(two_products<0x11>(left0, right0), two_products<0x11>(left1, right1))};
}

// Modulus::reduce on eight lanes. One factor is first `raised` to the top of its lane, so that the
// upper word of each product is exactly the part that overflows the field.
class Reducer {
 public:
  GPUCOMP_AVX2_FN explicit Reducer(const Modulus& m)
      : slack_(broadcast(kMaxBits - m.bits)),
        mask_(broadcast(low_bits(m.bits))),
        up_{broadcast(m.a), broadcast(m.b), broadcast(m.c)},
        down_{broadcast(m.bits - m.a), broadcast(m.bits - m.b), broadcast(m.bits - m.c)} {}

  GPUCOMP_AVX2_FN __m256i raised(__m256i factor) const { return _mm256_sllv_epi32(factor, slack_); }

  GPUCOMP_AVX2_FN __m256i reduce(Products wide) const {
    const __m256 front = _mm256_castsi256_ps(wide.front), back = _mm256_castsi256_ps(wide.back);
    const __m256i low = _mm256_castps_si256(_mm256_shuffle_ps(front, back, 0x88));
    const __m256i high = _mm256_castps_si256(_mm256_shuffle_ps(front, back, 0xdd));
    __m256i quotient = high;
    for (const __m256i& shift : down_) quotient ^= _mm256_srlv_epi32(high, shift);
    __m256i folded = quotient;
    for (const __m256i& shift : up_) folded ^= _mm256_sllv_epi32(quotient, shift);
    return _mm256_srlv_epi32(low, slack_) ^ (folded & mask_);
  }

  GPUCOMP_AVX2_FN __m256i multiply(__m256i left, __m256i raised_right) const {
    return reduce(products(left, raised_right));
  }

 private:
  __m256i slack_, mask_, up_[3], down_[3];
};

template <bool kInverse>
GPUCOMP_AVX2_FN void butterfly(const Reducer& reducer, __m256i& low, __m256i& high,
                               __m256i raised_twiddles) {
  if (kInverse) high ^= low;
  low ^= reducer.multiply(high, raised_twiddles);
  if (!kInverse) high ^= low;
}

// Swaps the odd runs of kHalf lanes in `a` with the even runs in `b`. That sorts 16 consecutive
// elements into low halves and high halves, and doing it again puts them back.
template <int kHalf>
GPUCOMP_AVX2_FN void transpose(__m256i& a, __m256i& b) {
  const __m256i old = a;
  if constexpr (kHalf == 1) {
    a = _mm256_blend_epi32(old, _mm256_slli_epi64(b, 32), 0xaa);
    b = _mm256_blend_epi32(_mm256_srli_epi64(old, 32), b, 0xaa);
  } else if constexpr (kHalf == 2) {
    a = _mm256_unpacklo_epi64(old, b);
    b = _mm256_unpackhi_epi64(old, b);
  } else {
    a = _mm256_permute2x128_si256(old, b, 0x20);
    b = _mm256_permute2x128_si256(old, b, 0x31);
  }
}

// Several blocks share a register. As w_k is linear, each lane's twiddle is that of the first
// block plus a constant.
template <bool kInverse, int kHalf>
GPUCOMP_AVX2 void short_butterflies(const Field& field, const Layer& layer) {
  constexpr int kBlockBits = kHalf == 1 ? 3 : kHalf == 2 ? 2 : 1;
  const Reducer reducer(field);
  __m256i position = lane_numbers(), upper = position | broadcast(kLanes);
  transpose<kHalf>(position, upper);
  __m256i offsets = _mm256_setzero_si256();
  for (int j = 0; j < kBlockBits && layer.k + 1 + j < field.bits; ++j) {
    const u32 step = field.w_of_bit(layer.k, layer.k + 1 + j);
    const __m256i bit = broadcast(2 * kHalf << j);
    offsets ^= _mm256_cmpeq_epi32(position & bit, bit) & broadcast(step);
  }
  Twiddles twiddles(field, layer.k, layer.first, layer.k + 1 + kBlockBits);
  u32* data = layer.data;
  for (i64 left = 2 * kHalf * layer.blocks;; left -= 2 * kLanes, data += 2 * kLanes) {
    __m256i low = load(data, left), high = load(data + kLanes, left - kLanes);
    transpose<kHalf>(low, high);
    butterfly<kInverse>(reducer, low, high, reducer.raised(broadcast(twiddles.value()) ^ offsets));
    transpose<kHalf>(low, high);
    store(data, low, left);
    store(data + kLanes, high, left - kLanes);
    if (left <= 2 * kLanes) return;
    twiddles.advance();
  }
}

template <bool kInverse>
GPUCOMP_AVX2 void butterflies(const Field& field, const Layer& layer) {
  if (layer.half == 1) return short_butterflies<kInverse, 1>(field, layer);
  if (layer.half == 2) return short_butterflies<kInverse, 2>(field, layer);
  if (layer.half == 4) return short_butterflies<kInverse, 4>(field, layer);
  const auto [data, blocks, half, columns, k, first] = layer;
  const Reducer reducer(field);
  Twiddles twiddles(field, k, first, k + 1);
  for (u32* block = data; block < data + 2 * half * blocks; block += 2 * half, twiddles.advance()) {
    const __m256i twiddle = broadcast(twiddles.value() << (kMaxBits - field.bits));
    for (u32* at = block; at < block + columns; at += kLanes) {
      __m256i low = load(at), high = load(at + half);
      butterfly<kInverse>(reducer, low, high, twiddle);
      store(at, low);
      store(at + half, high);
    }
  }
}

GPUCOMP_AVX2 void add_multiple(const Field& field, u32* out, const u32* in, u32 factor, i64 count) {
  const Reducer reducer(field);
  const __m256i raised = reducer.raised(broadcast(factor));
  for (i64 i = 0; i < count; i += kLanes) {
    const i64 rest = count - i;
    store(out + i, load(out + i, rest) ^ reducer.multiply(load(in + i, rest), raised), rest);
  }
}

GPUCOMP_AVX2 void multiply(const Field& field, u32* out, const u32* left, const u32* right,
                           i64 count) {
  const Reducer reducer(field);
  for (i64 i = 0; i < count; i += kLanes) {
    const i64 rest = count - i;
    const __m256i raised = reducer.raised(load(right + i, rest));
    store(out + i, reducer.multiply(load(left + i, rest), raised), rest);
  }
}

// (a b c d)·(e f g h) = (a a c c)·(e f e f) + (b b d d)·(g h g h), lane by lane.
GPUCOMP_AVX2 void multiply_matrices(const Field& field, u32* out, const u32* left, const u32* right,
                                    i64 count) {
  const Reducer reducer(field);
  for (i64 i = 0; i < 4 * count; i += kLanes) {
    const i64 rest = 4 * count - i;
    const __m256i l = load(left + i, rest), r = reducer.raised(load(right + i, rest));
    const Products p = products(_mm256_shuffle_epi32(l, 0xa0), _mm256_shuffle_epi32(r, 0x44));
    const Products q = products(_mm256_shuffle_epi32(l, 0xf5), _mm256_shuffle_epi32(r, 0xee));
    store(out + i, reducer.reduce({p.front ^ q.front, p.back ^ q.back}), rest);
  }
}

}  // namespace

Engine avx2_engine() {
  return {butterflies<false>, butterflies<true>, add_multiple, multiply, multiply_matrices};
}

}  // namespace gpucomp::outer
#endif
