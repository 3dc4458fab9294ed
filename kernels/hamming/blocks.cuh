// From a sub-block to its syndrome and back. inner/inner.cuh has the layout and the Teams.
#pragma once

#include "../inner/inner.cuh"

namespace gpucomp::hamming {

using namespace inner;

constexpr int kNibbleWords = 8 * 16;  // the table for one word of input and one word of output

// Word `plane` of T·y, from that plane's nibble tables. word(w) is word w of y, and may hold
// anything past bit k. T is upper triangular, so the words before `plane` play no part.
template <class Word>
GPUCOMP_FN u32 syndrome_word(const u32* nibbles, int plane, int planes, const Word& word) {
  u32 sum = 0;
  for (int w = plane; w < planes; ++w) {
    const u32 bits = word(w);
#pragma unroll
    for (int n = 0; n < 8; ++n) sum ^= nibbles[w * kNibbleWords + 16 * n + (bits >> 4 * n & 15)];
  }
  return sum;
}

GPUCOMP_FN bool differs(const u32* stored, int planes) {
  u32 any = 0;
  for (int p = 0; p < planes; ++p) any |= stored[p * kTile];
  return any != 0;
}

// Calls flip(word, bits) for what T⁻¹·difference changes in a bit string, whose sub-block this is.
template <class Team, class Flip>
GPUCOMP_FN void restore(const Team& team, const u32* inverse, int block, const u32* differences,
                        i64 index, Vectors& vectors, const Flip& flip) {
  const int planes = planes_of(block);
  load_syndrome(team, differences + place_of(index, planes), planes, vectors);
  multiply(team, inverse, planes, vectors.syndrome, block, vectors.error);
  for (int p = team.rank(); p < planes; p += team.size()) {
    const i64 offset = index * block + 32 * p;
    const u64 bits = u64(vectors.error[p]) << (offset & 31);
    if (u32(bits)) flip(offset >> 5, u32(bits));
    if (bits >> 32) flip((offset >> 5) + 1, u32(bits >> 32));
  }
}

}  // namespace gpucomp::hamming
