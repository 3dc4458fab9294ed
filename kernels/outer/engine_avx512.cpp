// Where many elements share a factor, sixteen products take one permute for each nibble.
// Everything else is left to the AVX2 engine.
#include "engine.hpp"

#if GPUCOMP_X86
#define GPUCOMP_AVX512 __attribute__((target("avx512f,avx512cd")))
#define GPUCOMP_AVX512_FN GPUCOMP_AVX512 inline __attribute__((always_inline))

namespace gpucomp::outer {
namespace {

constexpr int kLanes = 16;
using Lanes = u32 __attribute__((vector_size(4 * kLanes)));
constexpr Lanes kLaneNumbers = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
constexpr __mmask16 kAll = 0xffff;  // GCC 12 warns wrongly about the intrinsics with no mask

GPUCOMP_AVX512_FN Lanes load(const u32* from) { return Lanes(_mm512_loadu_si512(from)); }

GPUCOMP_AVX512_FN void store(u32* to, Lanes values) { _mm512_storeu_si512(to, __m512i(values)); }

// Lane i is table[index[i] % 16].
GPUCOMP_AVX512_FN Lanes look_up(Lanes table, Lanes index) {
  return Lanes(_mm512_maskz_permutexvar_epi32(kAll, __m512i(index), __m512i(table)));
}

// Lane i is element index[i] of the 32 in `front` and `back`.
GPUCOMP_AVX512_FN Lanes look_up(Lanes front, Lanes back, Lanes index) {
  return Lanes(_mm512_permutex2var_epi32(__m512i(front), __m512i(index), __m512i(back)));
}

// Unlike << and >>, these are defined for 32 places and more: they give zero.
GPUCOMP_AVX512_FN Lanes shift_up(Lanes values, Lanes places) {
  return Lanes(_mm512_maskz_sllv_epi32(kAll, __m512i(values), __m512i(places)));
}

GPUCOMP_AVX512_FN Lanes shift_down(Lanes values, Lanes places) {
  return Lanes(_mm512_maskz_srlv_epi32(kAll, __m512i(values), __m512i(places)));
}

// Multiplication by one factor: lane n of table i holds factor·n·x^(4i).
template <int kNibbles>
class Multiplier {
 public:
  Multiplier() = default;

  GPUCOMP_AVX512_FN Multiplier(const Field& field, u32 factor) {
    const Lanes n = kLaneNumbers, copies = Lanes{} + factor;
    Lanes table = copies & -(n & 1);
    for (int bit = 1; bit < 4; ++bit) table ^= shifted(field, copies, bit) & -(n >> bit & 1);
    for (int i = 0; i < kNibbles; ++i, table = shifted(field, table, 4)) tables_[i] = table;
  }

  // Adds the factors.
  GPUCOMP_AVX512_FN void operator^=(const Multiplier& other) {
    for (int i = 0; i < kNibbles; ++i) tables_[i] ^= other.tables_[i];
  }

  GPUCOMP_AVX512_FN Lanes operator()(Lanes values) const {
    Lanes product = {};
    for (int i = 0; i < kNibbles; ++i) product ^= look_up(tables_[i], values >> 4 * i);
    return product;
  }

 private:
  // values·x^places, for up to four places.
  GPUCOMP_AVX512_FN static Lanes shifted(const Field& field, Lanes values, int places) {
    return values << places ^ look_up(load(field.overflow), values >> (field.bits - places));
  }

  Lanes tables_[kNibbles];
};

// Consecutive twiddles differ by one of log2(count) steps, and so do their tables.
template <int kNibbles>
class Steps {
 public:
  GPUCOMP_AVX512_FN Steps(const Field& field, const Twiddles& twiddles, i64 count) {
    for (int j = 0; (i64(1) << j) < count; ++j) steps_[j] = {field, twiddles.step(j)};
  }

  // From twiddle index - 1 to twiddle index.
  const Multiplier<kNibbles>& to(i64 index) const { return steps_[__builtin_ctzll(index)]; }

 private:
  Multiplier<kNibbles> steps_[kMaxBits];
};

// Multiplication by a different factor in each lane, all below 2^9: a shift for each of its terms.
class SmallMultiplier {
 public:
  GPUCOMP_AVX512_FN SmallMultiplier(const Field& field, Lanes factors)
      : overflow_(field, field.reduce(u64(1) << field.bits)),
        mask_(Lanes{} + low_bits(field.bits)) {
    for (int i = 0; i < kMaxTerms; ++i) {
      if (_mm512_test_epi32_mask(__m512i(factors), __m512i(factors))) terms_ = i + 1;
      up_[i] = 31 - Lanes(_mm512_lzcnt_epi32(__m512i(factors)));
      down_[i] = u32(field.bits) - up_[i];
      factors ^= shift_up(Lanes{} + 1, up_[i]);
    }
  }

  GPUCOMP_AVX512_FN Lanes operator()(Lanes values) const {
    Lanes low = {}, high = {};
    for (int i = 0; i < kMaxTerms && (i == 0 || i < terms_); i += 2) {
      low ^= shift_up(values, up_[i]) ^ shift_up(values, up_[i + 1]);
      high ^= shift_down(values, down_[i]) ^ shift_down(values, down_[i + 1]);
    }
    return (low & mask_) ^ overflow_(high);
  }

 private:
  static constexpr int kMaxTerms = 6;  // the most that any w_k(i) has, for i < 32

  Multiplier<2> overflow_;
  Lanes mask_, up_[kMaxTerms], down_[kMaxTerms];
  int terms_ = 0;
};

// Several blocks share a group of 32 elements. As w_k is linear, a lane's twiddle is the group's
// plus w_k(i) for some i < 32, and that is a polynomial of degree at most 8 in every field.
template <int kNibbles, bool kInverse>
GPUCOMP_AVX512 void short_butterflies(const Field& field, const Layer& layer) {
  const auto [data, blocks, half, columns, k, first] = layer;
  const int half_bits = __builtin_ctzll(half), block_bits = 4 - half_bits;
  const i64 groups = ceil_div(blocks, i64(1) << block_bits);

  // Swapping the odd runs of one register with the even runs of the other sorts the elements into
  // low halves and high halves, and doing it again puts them back.
  const Lanes odd = kLaneNumbers & u32(half);
  const Lanes lows = (kLaneNumbers ^ odd) | odd << block_bits, highs = lows | u32(half);
  Lanes offsets = {};
  for (int j = 0; j < block_bits; ++j) {
    offsets ^= -(lows >> (half_bits + 1 + j) & 1) & field.w_of_bit(k, k + 1 + j);
  }
  const SmallMultiplier times_offset(field, offsets);

  const Twiddles twiddles(field, k, first, k + 1 + block_bits);
  const Steps<kNibbles> steps(field, twiddles, groups);
  Multiplier<kNibbles> times(field, twiddles.value());
  for (i64 group = 0; group < groups; ++group) {
    if (group > 0) times ^= steps.to(group);
    u32* at = data + 2 * kLanes * group;
    const Lanes front = load(at), back = load(at + kLanes);
    Lanes low = look_up(front, back, lows), high = look_up(front, back, highs);
    if (kInverse) high ^= low;
    low ^= times(high) ^ times_offset(high);
    if (!kInverse) high ^= low;
    store(at, look_up(low, high, lows));
    store(at + kLanes, look_up(low, high, highs));
  }
}

template <int kNibbles, bool kInverse>
GPUCOMP_AVX512 void butterflies(const Field& field, const Layer& layer) {
  const auto [data, blocks, half, columns, k, first] = layer;
  if (half < kLanes) {
    constexpr i64 kWorthTables = 8 * kLanes;
    if (blocks * half >= kWorthTables) return short_butterflies<kNibbles, kInverse>(field, layer);
    return (kInverse ? avx2_engine().inverse : avx2_engine().forward)(field, layer);
  }
  const Twiddles twiddles(field, k, first, k + 1);
  const Steps<kNibbles> steps(field, twiddles, blocks);
  Multiplier<kNibbles> times(field, twiddles.value());
  for (i64 block = 0; block < blocks; ++block) {
    if (block > 0) times ^= steps.to(block);
    u32* start = data + 2 * half * block;
    for (u32* at = start; at < start + columns; at += kLanes) {
      Lanes low = load(at), high = load(at + half);
      if (kInverse) high ^= low;
      low ^= times(high);
      if (!kInverse) high ^= low;
      store(at, low);
      store(at + half, high);
    }
  }
}

template <int kNibbles>
GPUCOMP_AVX512 void add_multiple(const Field& field, u32* out, const u32* in, u32 factor,
                                 i64 count) {
  const Multiplier<kNibbles> times(field, factor);
  i64 i = 0;
  for (; i + kLanes <= count; i += kLanes) store(out + i, load(out + i) ^ times(load(in + i)));
  avx2_engine().add_multiple(field, out + i, in + i, factor, count - i);
}

template <int kNibbles>
Engine engine_for() {
  Engine engine = avx2_engine();
  engine.forward = butterflies<kNibbles, false>;
  engine.inverse = butterflies<kNibbles, true>;
  engine.add_multiple = add_multiple<kNibbles>;
  return engine;
}

}  // namespace

Engine avx512_engine(int bits) {
  if (bits <= 8) return avx2_engine();  // the small factors would not fit, and nothing is long
  return bits <= 16 ? engine_for<4>() : bits <= 24 ? engine_for<6>() : engine_for<8>();
}

}  // namespace gpucomp::outer
#endif
