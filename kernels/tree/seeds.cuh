// Seeds: 32-mers that two genomes pick alike, on either strand. See docs/internals/format.md.
#pragma once

#include "../common/common.cuh"

namespace gpucomp::tree {

constexpr int kSeedSize = 32;
constexpr int kMotifOffset = 14;  // the motif is the middle four bases
constexpr int kContextSize = 512;
constexpr u64 kLowBits = 0x5555555555555555;  // of each base

// Packed bases, read 32 at a time from any base on. Past the end they are A.
struct Packed {
  const u32* words;
  i64 length;  // in words

  GPUCOMP_FN u64 at(i64 position) const {
    const i64 word = position >> 4;
    const int shift = 2 * (position & 15);
    const auto get = [&](i64 index) { return u64(index < length ? words[index] : 0); };
    return (get(word) | get(word + 1) << 32) >> shift | get(word + 2) << 32 << (32 - shift);
  }
};

GPUCOMP_FN constexpr u64 reverse_complement(u64 bases) {
  bases = (bases >> 2 & 0x3333333333333333) | (bases & 0x3333333333333333) << 2;
  bases = (bases >> 4 & 0x0F0F0F0F0F0F0F0F) | (bases & 0x0F0F0F0F0F0F0F0F) << 4;
  bases = (bases >> 8 & 0x00FF00FF00FF00FF) | (bases & 0x00FF00FF00FF00FF) << 8;
  bases = (bases >> 16 & 0x0000FFFF0000FFFF) | (bases & 0x0000FFFF0000FFFF) << 16;
  return ~(bases >> 32 | bases << 32);
}

GPUCOMP_FN constexpr u64 mix(u64 value) {
  constexpr u64 kOdd = 0x9E3779B97F4A7C15;  // 2^64 over the golden ratio
  value = (value ^ value >> 32) * kOdd;
  return (value ^ value >> 32) * kOdd;
}

// Bit 2i is set if AGCT or TGCA starts at base i of `bases`, which `next` follows. Each motif is
// its own reverse complement, so the two strands agree, and only 1 position in 128 needs a hash.
GPUCOMP_FN constexpr u64 motif_starts(u64 bases, u64 next) {
  const u64 second = bases >> 2 | next << 62, third = bases >> 4 | next << 60;
  const u64 ends = bases ^ (bases >> 6 | next << 58);
  const u64 a_or_t = ~(bases ^ bases >> 1), g = second >> 1 & ~second, c = third & ~(third >> 1);
  return a_or_t & g & c & ends & ends >> 1 & kLowBits;
}

struct Seed {
  i64 key;    // 30 bits
  i64 place;  // 2 * position, plus 1 if the reverse strand gave the key
};

GPUCOMP_FN Seed seed_at(const Packed& bases, i64 position) {
  const u64 forward = bases.at(position), reverse = reverse_complement(forward);
  return {i64(mix(lesser(forward, reverse)) >> 34), 2 * position + (reverse < forward)};
}

// Eight bits of a hash of the bases round a seed, read along its strand; 0 near an end.
GPUCOMP_FN u8 context_of(const Packed& bases, i64 count, i64 place) {
  const i64 start = place / 2 - (kContextSize - kSeedSize) / 2;
  if (start < 0 || start + kContextSize > count) return 0;
  u64 hash = 0;
  for (int offset = 0; offset < kContextSize; offset += 32) {
    hash = mix(hash ^ (place & 1 ? reverse_complement(bases.at(start + kContextSize - 32 - offset))
                                 : bases.at(start + offset)));
  }
  return u8(hash >> 56);
}

}  // namespace gpucomp::tree
