// The steps of the search with AVX2 and carry-less multiplication.
//
// Each step rules out nearly all of its candidates in bulk, by a test that no match can fail. The
// rest go to Node's own test, in Node's order, so the results are Node's.
#pragma once

#include "quotient.hpp"
#include "search.cuh"
#include "sieves.hpp"

#if GPUCOMP_X86
namespace gpucomp::tree {

struct Avx2Node : Node {
  // Whole blocks are read from the byte that holds `start`, and the window is rolled from there.
  GPUCOMP_AVX2 u32 window_at(i64 start) const {
    if (length % kBlockSize) return Node::window_at(start);
    const u8* bytes = reinterpret_cast<const u8*>(tables.reference) + (start >> 2);
    const u32 skipped = low_bits(2 * (start & 3));
    const u64 window = blocks_syndrome(bytes, length / kBlockSize) ^ (bytes[0] & skipped) ^
                       times(bytes[length / 4] & skipped, past_the_end());
    const u32 spilled = u32(window) & skipped;  // the bits that moving left takes below x^0
    return u32(window >> 2 * (start & 3)) ^ reduce_left(u64(spilled) << (32 - 2 * (start & 3)));
  }

  // Lane k rolls a window through the 16 shifts from 16k - 64 on.
  GPUCOMP_AVX2 Match shift(i64 start, u32 window, int radius) const {
    if (radius != kMaxShift) return Node::shift(start, window, radius);
    alignas(32) u32 leaving[8], entering[8], firsts[9];
    __m256i left = words_from(start - kMaxShift), entered = words_from(start - kMaxShift + length);
    store_256(leaving, left);
    store_256(entering, entered);
    firsts[4] = window;
    for (int up = 4, down = 3; up < 8; ++up, --down) {
      firsts[up + 1] = reduce_left(firsts[up] ^ leaving[up] ^ times(entering[up], past_the_end()));
      firsts[down] = reduce(u64(firsts[down + 1]) << 32 ^ leaving[down] ^
                            times(entering[down], past_the_end()));
    }

    constexpr Terms carry{{0, step_left(1), step_left(2), step_left(3)}};
    const __m256i sought = _mm256_set1_epi32(syndrome), carries = twice(load_128(carry.of));
    const __m256i lasts = twice(load_128(tables.terms[length - 1].of));
    __m256i windows = _mm256_setr_epi32(firsts[0], firsts[1], firsts[2], firsts[3], firsts[4],
                                        firsts[5], firsts[6], firsts[7]);
    alignas(32) u32 residues[128];
    for (int i = 0; i < 128; i += 8) {
      store_256(residues + i, windows ^ sought);
      windows =
          _mm256_srli_epi32(windows, 2) ^ pick(lasts, entered) ^ pick(carries, windows ^ left);
      left = _mm256_srli_epi32(left, 2);
      entered = _mm256_srli_epi32(entered, 2);
    }

    const SyndromeSet one = tables.one.syndromes;
    u64 passed[2];
    for (int half = 0; half < 2; ++half) {
      u64 bits = 0;
      for (int i = 0; i < 64; i += 8) {
        const u32* eight = residues + 64 * half + i;
        const __m256i keys = load_256(eight), words = sieve_words(one.sieve, one.shift, eight, 4);
        const u32 exact = signs(_mm256_cmpeq_epi32(keys, _mm256_setzero_si256()));
        bits |= u64(may_hold(words, keys, 2) | exact) << i;
      }
      passed[half] = bits;
    }

    Match best = copy(start + kMaxShift, firsts[8]);
    int best_turn = 2 * kMaxShift;
    for (int half = 0; half < 2; ++half) {
      for (u64 bits = passed[half]; bits; bits &= bits - 1) {
        const int i = 64 * half + __builtin_ctzll(bits), d = i % 8 * 16 + i / 8 - kMaxShift;
        const int turn = d < 0 ? -2 * d - 1 : 2 * d;
        if (d == 0 || turn > best_turn) continue;
        if (const Match match = copy(start + d, residues[i] ^ syndrome))
          best = match, best_turn = turn;
      }
    }
    return best;
  }

  GPUCOMP_AVX2 Match splice(i64 head, i64 tail, u32 window, int free) const {
    if (!fills_blocks()) return Node::splice(head, tail, window, free);
    Quotient quotient(syndrome ^ window, length, tables.reference, head, tail);
    Quotient::divide(quotient);
    return trap(quotient, head, tail, free);
  }

  GPUCOMP_AVX2 Match substitute(i64 start, u32 window, const Patterns& rest) const {
    if (&rest != &tables.two || !has_trails()) return Node::substitute(start, window, rest);
    Quotient quotient(syndrome ^ window, length);
    Quotient::divide(quotient);
    for (Cuts cuts(quotient, length); cuts.advance();) {
      const u32 residue = quotient.residue_at(cuts.cut);
      if (const Match match = substitute_at(start, cuts.cut, residue, rest)) return match;
    }
    return {};
  }

  GPUCOMP_AVX2 Match splice_and_substitute(i64 head, i64 tail, u32 window) const {
    if (!has_trails()) return Node::splice_and_substitute(head, tail, window);
    Quotient quotient(syndrome ^ window, length, tables.reference, head, tail);
    Quotient::divide(quotient);
    for (Cuts cuts(quotient, length); cuts.advance();) {
      const u32 residue =
          reduce(times(quotient.residue_at(cuts.cut), tables.terms[cuts.cut].of[1]));
      if (const u32 edit = substitution(residue)) return {head, tail, cuts.cut, 0, {edit, 0}};
    }
    return {};
  }

  GPUCOMP_AVX2 Match indel_after(i64 head, u32 window, const EditLimits& limits) const {
    if (!fills_blocks()) return Node::indel_after(head, window, limits);
    u32 before = window, after = window;
    for (int d = 1; d <= limits.indel; ++d) {
      before = previous_window(before, head - d + 1);
      after = next_window(after, head + d - 1);
      const int free = lesser(d, limits.free);
      if (const Match match = indel({head, head + d, after}, {head, head - d, before}, free)) {
        return match;
      }
    }
    return {};
  }

  GPUCOMP_AVX2 Match indel_before(i64 tail, u32 window, const EditLimits& limits) const {
    if (!fills_blocks()) return Node::indel_before(tail, window, limits);
    for (int d = 1; d <= limits.indel; ++d) {
      const int free = lesser(d, limits.free);
      if (const Match match = indel({tail - d, tail, window}, {tail + d, tail, window}, free)) {
        return match;
      }
    }
    return {};
  }

 private:
  struct Splice {
    i64 head, tail;
    u32 window;
  };

  // The cuts at which one substitution may explain the residue, from the left.
  class Cuts {
   public:
    int cut = -1;

    GPUCOMP_AVX2 Cuts(const Quotient& quotient, int length) : length_(length) {
      const SubstitutionTrails& trails = SubstitutionTrails::get();
      for (int i = 0; 128 * i < length; ++i) {
        passed_[i / 2] |= u64(trails.passing(quotient.bytes() + 32 * i)) << i % 2 * 32;
      }
    }

    bool advance() {
      if (++cut % 4) return cut < length_;
      for (int i = cut / 256; 256 * i < length_; ++i) {
        if (!passed_[i]) continue;
        cut = 256 * i + 4 * __builtin_ctzll(passed_[i]);
        passed_[i] &= passed_[i] - 1;
        return cut < length_;
      }
      return false;
    }

   private:
    const int length_;
    u64 passed_[SubstitutionTrails::kLongest / 256] = {};  // a bit for four cuts
  };

  // Whether the node's size is whole blocks, so that reading them keeps to the margin.
  bool fills_blocks() const { return length > kBlockSize / 2; }

  bool has_trails() const { return fills_blocks() && length <= SubstitutionTrails::kLongest; }

  u32 past_the_end() const { return tables.terms[length].of[1]; }  // x^(2 length)

  GPUCOMP_AVX2 __m256i words_from(i64 position) const {
    const u32* first = tables.reference + (position >> 4);
    const int shift = 2 * (position & 15);
    return _mm256_srli_epi32(load_256(first), shift) |
           _mm256_slli_epi32(load_256(first + 1), 32 - shift);
  }

  // A residue of only `free` bases has a trail that ends in 32 - 2 free >= 16 zeros. Those hold a
  // whole byte, and at least half of the others are on one side of it.
  GPUCOMP_AVX2 Match trap(const Quotient& quotient, i64 head, i64 tail, int free) const {
    const int beside = lesser((13 - free) / 2 * 2, 8);
    const __m256i below = _mm256_set1_epi8(char(0xFF00 >> beside));
    const __m256i above = _mm256_set1_epi8(char(low_bits(beside)));
    int offset = 0;
    for (int first = -4; 4 * first + 4 < length; first += 32) {
      const u8* bytes = quotient.bytes() + first;
      const __m256i bits = load_256(bytes) | _mm256_min_epu8(load_256(bytes - 1) & below,
                                                             load_256(bytes + 1) & above);
      u32 zeros = _mm256_movemask_epi8(_mm256_cmpeq_epi8(bits, _mm256_setzero_si256()));
      for (; zeros; zeros &= zeros - 1) {
        const int base = 4 * (first + __builtin_ctz(zeros));
        const int last_cut = lesser(base + 16 - free, length - 1);
        for (offset = greater(offset, (base + 4) & ~7); offset <= last_cut; offset += 8) {
          const u32 difference = difference_at(head + offset, tail + offset);
          const u32 residue = quotient.residue_at(offset);
          if (const Match match = splice_at(head, tail, offset, residue, difference, free)) {
            return match;
          }
        }
      }
    }
    return {};
  }

  GPUCOMP_AVX2 Match indel(const Splice& deletion, const Splice& insertion, int free) const {
    const u32* reference = tables.reference;
    Quotient deleted(syndrome ^ deletion.window, length, reference, deletion.head, deletion.tail);
    Quotient inserted(syndrome ^ insertion.window, length, reference, insertion.head,
                      insertion.tail);
    Quotient::divide(deleted, inserted);
    if (const Match match = trap(deleted, deletion.head, deletion.tail, 0)) return match;
    return trap(inserted, insertion.head, insertion.tail, free);
  }

  // The test that Node::splice makes at each eighth base.
  Match splice_at(i64 head, i64 tail, int offset, u32 residue, u32 difference, int free) const {
    const int used = (bit_length(residue) + 1) / 2, j = greater(used - free, 0);
    const bool fits = j < 8 && offset + used <= length && offset + j < length;
    if (!fits || (residue ^ difference) & low_bits(2 * j)) return {};
    return {head, tail, offset + j, residue >> 2 * j, {0, 0}};
  }
};

}  // namespace gpucomp::tree
#endif
