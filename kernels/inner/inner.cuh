// The inner codes, one sub-block at a time: what both decoders share.
//
// A sub-block of k bits is W = ceil(k / 32) words. Syndromes are stored in tiles of kTile
// sub-blocks, word-major, so that neighbouring threads touch neighbouring words:
//
//   | word 0 of sub-blocks 0..127 | word 1 of 0..127 | ... | word 0 of 128..255 | ...
//
// A Team is the threads that work on one sub-block: one on the host, a warp or a block on a GPU.
//   rank(), size()              this thread's place in the team, and the number of threads
//   sync()                      a barrier, after which all see what each has written
//   sum(value)                  the xor of every thread's value (BCH only)
//   collect(out, count, test)   sets bit i of `out` to test(i), for each i < count
#pragma once

#include "../common/common.cuh"

namespace gpucomp::inner {

constexpr int kMaxBlock = 1024;
constexpr int kMaxPlanes = kMaxBlock / 32;
constexpr int kTile = 128;

GPUCOMP_FN constexpr int planes_of(int bits) { return (bits + 31) / 32; }

// Where word 0 of a sub-block's syndrome is. Word p is p * kTile further on.
GPUCOMP_FN constexpr i64 place_of(i64 index, int planes) {
  return index / kTile * kTile * planes + index % kTile;
}

// The part of word `plane` that lies within the first `bits` bits of a vector.
GPUCOMP_FN constexpr u32 prefix_mask(int bits, int plane) {
  return low_bits(lesser(greater(bits - 32 * plane, 0), 32));
}

GPUCOMP_FN int lowest_one(u32 value) { return bit_length(value & (0 - value)) - 1; }

// Calls visit(i) for each one among the first `bits` bits of a vector.
template <class Visit>
GPUCOMP_FN void for_each_one(const u32* vector, int bits, const Visit& visit) {
  for (int w = 0; w < planes_of(bits); ++w) {
    for (u32 ones = vector[w] & prefix_mask(bits, w); ones; ones &= ones - 1) {
      visit(32 * w + lowest_one(ones));
    }
  }
}

// A thread owns whole words of `sum`. No barrier may lie in the scope of a __restrict__ pointer to
// memory that a team shares, or the compiler could move an access across it.
template <class Team>
GPUCOMP_FN void add(const Team& team, const u32* __restrict__ term, int planes,
                    u32* __restrict__ sum) {
  for (int p = team.rank(); p < planes; p += team.size()) sum[p] ^= term[p];
}

// product = the matrix times the first `bits` bits of `vector`.
template <class Team>
GPUCOMP_FN void multiply(const Team& team, const u32* columns, int planes, const u32* vector,
                         int bits, u32* product) {
  for (int p = team.rank(); p < planes; p += team.size()) product[p] = 0;
  for_each_one(vector, bits, [&](int i) { add(team, columns + i * planes, planes, product); });
  team.sync();
}

// The memory that a team shares.
struct Vectors {
  u32 syndrome[kMaxPlanes];
  u32 error[kMaxPlanes];
  u32 product[kMaxPlanes];
};

template <class Team>
GPUCOMP_FN void load_syndrome(const Team& team, const u32* stored, int planes, Vectors& vectors) {
  team.sync();  // the sub-block before this one may still be being read
  for (int p = team.rank(); p < planes; p += team.size()) vectors.syndrome[p] = stored[p * kTile];
  team.sync();
}

// What is sought: an error of at most `radius` bits, given the first `known` bits of its syndrome.
struct Search {
  const u32* columns;  // of T
  int block;
  int planes;
  int known;
  int radius;
};

// If vectors.error is what was sought, stores its whole syndrome. Every guess passes through here,
// so a decoder may offer anything when there is nothing to find.
template <class Team>
GPUCOMP_FN bool accept(const Team& team, const Search& search, Vectors& vectors, u32* stored) {
  int weight = 0;
  for (int p = 0; p < search.planes; ++p) weight += popcount(vectors.error[p]);
  if (weight > search.radius) return false;

  multiply(team, search.columns, search.planes, vectors.error, search.block, vectors.product);
  for (int p = 0; p < search.planes; ++p) {
    if ((vectors.product[p] ^ vectors.syndrome[p]) & prefix_mask(search.known, p)) return false;
  }
  for (int p = team.rank(); p < search.planes; p += team.size()) {
    stored[p * kTile] = vectors.product[p];
  }
  return true;
}

}  // namespace gpucomp::inner
