// The host's side of inner.cuh: checks of shapes, and Teams of one thread, with and without AVX2.
#pragma once

#include "../common/binding.hpp"
#include "../common/simd.hpp"
#include "trellis.cuh"

namespace gpucomp::inner {

// The words in a sub-block, of an array of shape (tiles, W, kTile).
template <class Array>
int planes_in(const Array& tiles) {
  require(tiles.ndim() == 3 && tiles.shape(1) >= 1 && tiles.shape(1) <= kMaxPlanes &&
              tiles.shape(2) == kTile,
          "syndromes must be in tiles");
  return int(tiles.shape(1));
}

// The bits in a sub-block, of a matrix of shape (k, W).
inline int block_in(const Input<u32>& columns, int planes) {
  require(columns.ndim() == 2 && i64(columns.shape(1)) == planes && columns.shape(0) >= 1 &&
              i64(columns.shape(0)) <= 32 * planes,
          "the matrix does not match the syndromes");
  return int(columns.shape(0));
}

struct Solo {
  static constexpr int rank() { return 0; }
  static constexpr int size() { return 1; }
  static void sync() {}
  static u32 sum(u32 value) { return value; }

  template <class Test>
  static void collect(u32* out, int count, const Test& test) {
    for (int first = 0; first < count; first += 32) {
      u32 word = 0;
      for (int i = lesser(first + 32, count) - 1; i >= first; --i) word = 2 * word + test(i);
      out[first / 32] = word;
    }
  }
};

#if GPUCOMP_X86
// Takes a trellis 16 states at a time.
struct Avx2Solo : Solo {
  using Solo::collect;

  GPUCOMP_AVX2 static void collect(u32* out, int states, const Step& given) {
    if (states < 32) return Solo::collect(out, states, given);
    const Step step = given;  // a copy, which the stores below cannot alias
    const __m256i lanes = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    const __m256i unreached = _mm256_set1_epi16(kUnreached);
    const __m256i open =
        _mm256_cmpeq_epi16(lanes & _mm256_set1_epi16(step.closed & 15), _mm256_setzero_si256());
    const __m256i least = _mm256_andnot_si256(open, unreached);
    for (int first = 0; first < states; first += 32) {
      __m256i ones[2];
      for (int half = 0; half < 2; ++half) {
        const int state = first + 16 * half;
        const __m256i by_zero = load_xored(step.before, state, step.zero);
        const __m256i by_one =
            _mm256_add_epi16(load_xored(step.before, state, step.one), _mm256_set1_epi16(1));
        const __m256i best = _mm256_max_epi16(_mm256_min_epi16(by_zero, by_one), least);
        store_256(step.after + state, state & step.closed ? unreached : best);
        ones[half] = _mm256_cmpgt_epi16(by_zero, by_one);
      }
      // Packing interleaves the two vectors by quarters, and the permute undoes that.
      const __m256i bytes = _mm256_packs_epi16(ones[0], ones[1]);
      out[first / 32] = u32(_mm256_movemask_epi8(_mm256_permute4x64_epi64(bytes, 0b11011000)));
    }
  }

 private:
  // Lane i is weights[(first + i) ^ flip]. The low three bits of `flip` shuffle within each half of
  // the vector, and the others choose which halves to load.
  GPUCOMP_AVX2 static __m256i load_xored(const u16* weights, int first, u32 flip) {
    const u32 low = (first ^ flip) & ~7;
    const __m256i halves =
        _mm256_setr_m128i(load_128(weights + low), load_128(weights + (low ^ 8)));
    const __m256i bytes =
        twice(_mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
    return _mm256_shuffle_epi8(halves, bytes ^ _mm256_set1_epi8(2 * (flip & 7)));
  }
};
#endif

// Calls work(team) with the fastest team that this processor has.
template <class Work>
bool with_team([[maybe_unused]] bool portable, const Work& work) {
#if GPUCOMP_X86
  if (use_avx2(portable)) return work(Avx2Solo{});
#endif
  return work(Solo{});
}

}  // namespace gpucomp::inner
