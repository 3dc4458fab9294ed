// Where many elements share a factor, sixteen products take one permute for each nibble.
// Everything else is left to the AVX2 engine.
#include "host/outer/engine.hpp"

#if GPUCOMP_X86
#define GPUCOMP_AVX512 __attribute__((target("avx512f")))
#define GPUCOMP_AVX512_FN GPUCOMP_AVX512 inline __attribute__((always_inline))

namespace gpucomp::outer {
namespace {

constexpr i64 kLanes = 16;
using Lanes = u32 __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));

GPUCOMP_AVX512_FN Lanes& lanes_at(u32* data) { return *reinterpret_cast<Lanes*>(data); }

GPUCOMP_AVX512_FN Lanes load(const u32* data) { return *reinterpret_cast<const Lanes*>(data); }

// Lane i is table[index[i] % 16].
GPUCOMP_AVX512_FN Lanes look_up(Lanes table, Lanes index) {
  return Lanes(_mm512_maskz_permutexvar_epi32(0xffff, __m512i(index), __m512i(table)));
}

// Multiplication by one factor: lane n of table i holds factor·n·x^(4i).
template <int kNibbles>
class Multiplier {
 public:
  Multiplier() = default;

  GPUCOMP_AVX512_FN Multiplier(const Field& field, u32 factor) {
    const Lanes n = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    const Lanes copies = Lanes{} + factor;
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

template <int kNibbles, bool kInverse>
GPUCOMP_AVX512 void butterflies(const Field& field, const Layer& layer) {
  const auto [data, blocks, half, columns, k, first] = layer;
  if (half < kLanes)
    return (kInverse ? avx2_engine().inverse : avx2_engine().forward)(field, layer);

  // Consecutive twiddles differ by one of log2(blocks) steps, and so do their tables.
  const Twiddles twiddles(field, k, first, k + 1);
  Multiplier<kNibbles> times(field, twiddles.value()), steps[kMaxBits];
  for (int j = 0; (i64(1) << j) < blocks; ++j) steps[j] = {field, twiddles.step(j)};

  for (i64 block = 0; block < blocks; ++block) {
    if (block > 0) times ^= steps[__builtin_ctzll(block)];
    u32* start = data + 2 * half * block;
    for (u32* at = start; at < start + columns; at += kLanes) {
      Lanes low = load(at), high = load(at + half);
      if (kInverse) high ^= low;
      low ^= times(high);
      if (!kInverse) high ^= low;
      lanes_at(at) = low;
      lanes_at(at + half) = high;
    }
  }
}

template <int kNibbles>
GPUCOMP_AVX512 void add_multiple(const Field& field, u32* out, const u32* in, u32 factor,
                                 i64 count) {
  const Multiplier<kNibbles> times(field, factor);
  i64 i = 0;
  for (; i + kLanes <= count; i += kLanes) lanes_at(out + i) ^= times(load(in + i));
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
  if (bits < 8) return avx2_engine();
  return bits <= 16 ? engine_for<4>() : bits <= 24 ? engine_for<6>() : engine_for<8>();
}

}  // namespace gpucomp::outer
#endif
