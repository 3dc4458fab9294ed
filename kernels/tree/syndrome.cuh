// Syndromes of the tree scheme: a string of bases is sum(base_i x^(2i)) modulo a polynomial of
// degree 32. The tables are built by gpucomp/tree/backends/algebra.py.
#pragma once

#include "../common/common.cuh"

namespace gpucomp::tree {

constexpr u64 kModulus = 0x104C11DB7;
constexpr int kLevels = 11;
constexpr int kTopSize = 16384;  // bases in a top node
constexpr int kLeafSize = 16;    // bases in a word; a leaf's syndrome is the word itself
constexpr int kTopWords = kTopSize / kLeafSize;
constexpr int kMaxShift = 64;
constexpr int kMargin = kMaxShift + 2 * kLeafSize;  // bases kept clear of the reference's ends
constexpr i64 kNowhere = -1;

// Multiplies by one fixed power of x, a byte at a time.
struct Shifter {
  u32 bytes[4][256];

  GPUCOMP_FN u32 operator()(u32 value) const {
    return bytes[0][value & 255] ^ bytes[1][value >> 8 & 255] ^ bytes[2][value >> 16 & 255] ^
           bytes[3][value >> 24];
  }
};

// base x^(2i) for the four bases, at one offset i.
struct Terms {
  u32 of[4];
};

GPUCOMP_FN constexpr u32 times_x(u32 value) {
  return value << 1 ^ (-(value >> 31) & u32(kModulus));
}

GPUCOMP_FN constexpr u32 over_x(u32 value) {
  return value >> 1 ^ (-(value & 1) & u32(kModulus >> 1));
}

// value x^-2: the same string, one base further left.
GPUCOMP_FN constexpr u32 step_left(u32 value) {
  constexpr u32 low = over_x(over_x(1)), high = over_x(1);
  return value >> 2 ^ (-(value & 1) & low) ^ (-(value >> 1 & 1) & high);
}

GPUCOMP_FN u32 base_at(const u32* words, i64 position) {
  return words[position >> 4] >> 2 * (position & 15) & 3;
}

GPUCOMP_FN u32 word_at(const u32* words, i64 position) { return bits_at(words, 2 * position); }

// Moves a window one base on. `last` holds the terms of the window's last offset.
GPUCOMP_FN u32 roll_on(u32 syndrome, u32 leaving, u32 entering, const Terms& last) {
  return step_left(syndrome ^ leaving) ^ last.of[entering];
}

GPUCOMP_FN u32 roll_back(u32 syndrome, u32 leaving, u32 entering, const Terms& last) {
  return times_x(times_x(syndrome ^ last.of[leaving])) ^ entering;
}

// The syndrome of `length` bases from `position`, by Horner's rule, two words a step.
// Reads up to two words past the last base.
GPUCOMP_FN u32 window_syndrome(const u32* words, i64 position, int length, const Shifter& by_16,
                               const Shifter& by_32) {
  int offset = length & ~15;
  u32 syndrome = word_at(words, position + offset) & low_bits(2 * (length & 15));
  if (offset & 16) {
    offset -= 16;
    syndrome = by_16(syndrome) ^ word_at(words, position + offset);
  }
  while (offset > 0) {
    offset -= 32;
    syndrome = by_32(syndrome) ^ by_16(word_at(words, position + offset + 16)) ^
               word_at(words, position + offset);
  }
  return syndrome;
}

}  // namespace gpucomp::tree
