// The engine of lanes.hpp on eight lanes, with PCLMULQDQ.
#include "engine.hpp"

#if GPUCOMP_X86
#define GPUCOMP_LANES GPUCOMP_AVX2
#define GPUCOMP_LANES_FN GPUCOMP_AVX2 inline __attribute__((always_inline))

namespace gpucomp::outer {
namespace {

constexpr int kLanes = 8;
using Lanes = u32 __attribute__((vector_size(4 * kLanes)));
constexpr Lanes kLaneNumbers = {0, 1, 2, 3, 4, 5, 6, 7};

GPUCOMP_LANES_FN __m256i first_lanes(i64 count) {
  return _mm256_cmpgt_epi32(_mm256_set1_epi32(int(count)), __m256i(kLaneNumbers));
}

GPUCOMP_LANES_FN Lanes load(const u32* from, i64 left = kLanes) {
  if (left >= kLanes) return Lanes(load_256(from));
  return Lanes(_mm256_maskload_epi32(reinterpret_cast<const int*>(from), first_lanes(left)));
}

GPUCOMP_LANES_FN void store(u32* to, Lanes values, i64 left = kLanes) {
  if (left >= kLanes) return store_256(to, __m256i(values));
  _mm256_maskstore_epi32(reinterpret_cast<int*>(to), first_lanes(left), __m256i(values));
}

GPUCOMP_LANES_FN Lanes shift_up(Lanes values, Lanes places) {
  return Lanes(_mm256_sllv_epi32(__m256i(values), __m256i(places)));
}

GPUCOMP_LANES_FN Lanes shift_down(Lanes values, Lanes places) {
  return Lanes(_mm256_srlv_epi32(__m256i(values), __m256i(places)));
}

// Those of lanes 0, 1, 4, 5 and those of lanes 2, 3, 6, 7.
struct Products {
  __m256i front, back;

  GPUCOMP_LANES_FN Lanes low() const {
    return Lanes(_mm256_shuffle_ps(__m256(front), __m256(back), 0x88));
  }
  GPUCOMP_LANES_FN Lanes high() const {
    return Lanes(_mm256_shuffle_ps(__m256(front), __m256(back), 0xdd));
  }
};

// The products of the two lanes in one 64-bit half of each operand. An odd lane stays where it is,
// as a multiple of x^32, so its product lands in the upper 64 bits with no shuffle.
template <int kHalves>
GPUCOMP_LANES_FN __m128i two_products(__m128i left, __m128i right) {
  const __m128i even = _mm_set1_epi64x(0xffffffff);
  return _mm_clmulepi64_si128(left & even, right & even, kHalves) ^
         _mm_clmulepi64_si128(left & ~even, right & ~even, kHalves);
}

GPUCOMP_LANES_FN Products products(Lanes left, Lanes right) {
  const __m256i l = __m256i(left), r = __m256i(right);
  const __m128i left0 = _mm256_castsi256_si128(l), left1 = _mm256_extracti128_si256(l, 1);
  const __m128i right0 = _mm256_castsi256_si128(r), right1 = _mm256_extracti128_si256(r, 1);
  return {_mm256_setr_m128i(two_products<0x00>(left0, right0), two_products<0x00>(left1, right1)),
          _mm256_setr_m128i(two_products<0x11>(left0, right0), two_products<0x11>(left1, right1))};
}

template <int kOrder>
GPUCOMP_LANES_FN Lanes shuffled(Lanes values) {
  return Lanes(_mm256_shuffle_epi32(__m256i(values), kOrder));
}

GPUCOMP_LANES_FN Products matrix_products(Lanes left, Lanes right) {
  const Products p = products(shuffled<0xa0>(left), shuffled<0x44>(right));
  const Products q = products(shuffled<0xf5>(left), shuffled<0xee>(right));
  return {p.front ^ q.front, p.back ^ q.back};
}

template <int kHalf>
GPUCOMP_LANES_FN void transpose(Lanes& first, Lanes& second) {
  const __m256i a = __m256i(first), b = __m256i(second);
  if constexpr (kHalf == 1) {
    first = Lanes(_mm256_blend_epi32(a, _mm256_slli_epi64(b, 32), 0xaa));
    second = Lanes(_mm256_blend_epi32(_mm256_srli_epi64(a, 32), b, 0xaa));
  } else if constexpr (kHalf == 2) {
    first = Lanes(_mm256_unpacklo_epi64(a, b));
    second = Lanes(_mm256_unpackhi_epi64(a, b));
  } else {
    first = Lanes(_mm256_permute2x128_si256(a, b, 0x20));
    second = Lanes(_mm256_permute2x128_si256(a, b, 0x31));
  }
}

}  // namespace
}  // namespace gpucomp::outer

#include "lanes.hpp"

gpucomp::outer::Engine gpucomp::outer::avx2_engine() { return kEngine; }
#endif
