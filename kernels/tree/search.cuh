// The search for one node around its neighbours' diagonals.
//
// No candidate is ever built. Syndromes are linear, so the node's syndrome plus a window's is the
// syndrome of their difference, the residue, and each kind of edit is read off the residue.
// The order of the steps is part of the archive format: see Matcher.follow in the Python protocol.
#pragma once

#include "set.cuh"
#include "syndrome.cuh"

namespace gpucomp::tree {

enum Effort : u8 { kNone, kFar, kNear, kAdjacent };

struct EditLimits {
  int shift, free, indel, edits;
};

struct Algebra {
  Shifter by_16, by_32, back_8;  // moves by that many bases
};

// An edit is offset << 2 | flipped bits. A pattern has its last edit in the high half.
struct Patterns {
  SyndromeSet syndromes;
  const u32* edits;
};

struct SearchTables {
  const u32* reference;
  const Algebra* algebra;
  const Terms* terms;
  Patterns one, two, three;  // by the number of substitutions that they find
};

// `cut` bases of the window at `head`, then the window at `tail`, with `patch` xored in at the cut
// and up to two more substitutions.
struct Match {
  i64 head = kNowhere, tail = kNowhere;
  int cut = 0;
  u32 patch = 0;
  u32 edits[2] = {0, 0};

  GPUCOMP_FN explicit operator bool() const { return head != kNowhere; }

  // The 16 bases at `offset`, a multiple of 16, of a node that holds `length` bases.
  GPUCOMP_FN u32 word(const u32* reference, int offset, int length) const {
    const int ahead = cut - offset;
    const u32 from_head = low_bits(2 * lesser(greater(ahead, 0), 16));
    u32 bases = (word_at(reference, head + offset) & from_head) |
                (word_at(reference, tail + offset) & ~from_head);
    if (-16 < ahead && ahead < 16) bases ^= ahead >= 0 ? patch << 2 * ahead : patch >> -2 * ahead;
    for (const u32 edit : edits) {
      if (int(edit >> 6 << 4) == offset) bases ^= (edit & 3) << 2 * (edit >> 2 & 15);
    }
    return bases & low_bits(2 * lesser(length - offset, 16));
  }
};

// One node, and the ways to match it. Each `window` argument is the syndrome of the reference's
// window at `start` or `tail`.
struct Node {
  const SearchTables& tables;
  u32 syndrome;
  int length;

  GPUCOMP_FN u32 window_at(i64 start) const {
    const Algebra& algebra = *tables.algebra;
    return window_syndrome(tables.reference, start, length, algebra.by_16, algebra.by_32);
  }

  GPUCOMP_FN u32 difference_at(i64 head, i64 tail) const {
    return word_at(tables.reference, head) ^ word_at(tables.reference, tail);
  }

  // From the window at `start` to the one at start + 1.
  GPUCOMP_FN u32 next_window(u32 window, i64 start) const {
    return roll_on(window, base_at(tables.reference, start),
                   base_at(tables.reference, start + length), tables.terms[length - 1]);
  }

  // From the window at `start` to the one at start - 1.
  GPUCOMP_FN u32 previous_window(u32 window, i64 start) const {
    return roll_back(window, base_at(tables.reference, start + length - 1),
                     base_at(tables.reference, start - 1), tables.terms[length - 1]);
  }

  // The substitution inside the node that has this syndrome, or 0.
  GPUCOMP_FN u32 substitution(u32 residue) const {
    const int found = tables.one.syndromes.find(residue);
    if (found < 0) return 0;
    const u32 edit = tables.one.edits[found] >> 16;
    return int(edit >> 2) < length ? edit : 0;
  }

  // The window itself, with at most one substitution.
  GPUCOMP_FN Match copy(i64 start, u32 window) const {
    const u32 residue = syndrome ^ window;
    const u32 edit = substitution(residue);
    if (residue != 0 && edit == 0) return {};
    return {start, start, 0, 0, {edit, 0}};
  }

  // `copy` at start - 1, start + 1, start - 2, ...
  GPUCOMP_FN Match shift(i64 start, u32 window, int radius) const {
    u32 before = window, after = window;
    for (int d = 1; d <= radius; ++d) {
      before = previous_window(before, start - d + 1);
      after = next_window(after, start + d - 1);
      if (const Match match = copy(start - d, before)) return match;
      if (const Match match = copy(start + d, after)) return match;
    }
    return {};
  }

  // A first substitution at `offset`, to which the residue has been moved, and a pattern after it.
  GPUCOMP_FN Match substitute_at(i64 start, int offset, u32 residue, const Patterns& rest) const {
    const int found = rest.syndromes.find(residue, 3);
    if (found < 0) return {};
    const u32 edits = rest.edits[found], moved = 4 * offset;
    if (offset + int(edits >> 18) >= length) return {};
    const u32 first = residue ^ rest.syndromes.keys[found];
    return {start, start, offset, first, {(edits & 0xFFFF) + moved, (edits >> 16) + moved}};
  }

  // Two or three substitutions. The residue moves left until the first one is in its lowest bits
  // and the table knows the rest.
  GPUCOMP_FN Match substitute(i64 start, u32 window, const Patterns& rest) const {
    u32 residue = syndrome ^ window;
    for (int offset = 0; offset < length; ++offset, residue = step_left(residue)) {
      if (const Match match = substitute_at(start, offset, residue, rest)) return match;
    }
    return {};
  }

  // A cut from one window to the other, with up to `free` <= 8 unknown bases after it.
  //
  // Error trapping, eight bases a step. With the cut at the offset reached so far, the residue is
  // moved to that offset. If the true cut is j < 8 bases on, then its 32 bits are literally the
  // first j bases of the windows' difference, the patch, and zeros.
  GPUCOMP_FN Match splice(i64 head, i64 tail, u32 window, int free) const {
    const Shifter& back_8 = tables.algebra->back_8;
    u32 residue = syndrome ^ window, difference = 0;
    for (int offset = 0; offset < length; offset += 8, difference >>= 16) {
      if (offset % 16 == 0) difference = difference_at(head + offset, tail + offset);
      if (residue >> 14 >> 2 * free == 0) {
        const int used = (bit_length(residue) + 1) / 2;
        const int j = greater(used - free, 0);
        if (((residue ^ difference) & low_bits(2 * j)) == 0 && offset + used <= length &&
            offset + j < length) {
          return {head, tail, offset + j, residue >> 2 * j, {0, 0}};
        }
      }
      residue ^= difference & 0xFFFF;
      residue =
          residue >> 16 ^ back_8.bytes[0][residue & 255] ^ back_8.bytes[1][residue >> 8 & 255];
    }
    return {};
  }

  // A cut from one window to the other, and one substitution anywhere.
  GPUCOMP_FN Match splice_and_substitute(i64 head, i64 tail, u32 window) const {
    u32 residue = syndrome ^ window, difference = 0;
    for (int cut = 0; cut < length; ++cut, difference >>= 2) {
      if (const u32 edit = substitution(residue)) return {head, tail, cut, 0, {edit, 0}};
      if (cut % 16 == 0) difference = difference_at(head + cut, tail + cut);
      residue ^= tables.terms[cut].of[difference & 3];
    }
    return {};
  }

  // One indel, when only the diagonal of the node's first base is known.
  GPUCOMP_FN Match indel_after(i64 head, u32 window, const EditLimits& limits) const {
    u32 before = window, after = window;
    for (int d = 1; d <= limits.indel; ++d) {
      before = previous_window(before, head - d + 1);
      after = next_window(after, head + d - 1);
      if (const Match match = splice(head, head + d, after, 0)) return match;
      if (const Match match = splice(head, head - d, before, lesser(d, limits.free))) return match;
    }
    return {};
  }

  // One indel, when only the diagonal of the node's last base is known.
  GPUCOMP_FN Match indel_before(i64 tail, u32 window, const EditLimits& limits) const {
    for (int d = 1; d <= limits.indel; ++d) {
      if (const Match match = splice(tail - d, tail, window, 0)) return match;
      if (const Match match = splice(tail + d, tail, window, lesser(d, limits.free))) return match;
    }
    return {};
  }
};

// The steps after the copies and the shifts, given the syndromes of the two windows.
template <class Steps>
GPUCOMP_FN Match search_edits(const Steps& node, const EditLimits& limits, i64 a, int a_effort,
                              u32 at_a, i64 b, int b_effort, u32 at_b) {
  // A step is not tried at b if it has just failed in the same place at a.
  const bool near_b = b_effort >= kNear && (a_effort < kNear || a != b);
  const bool flanked = lesser(a_effort, b_effort) >= kFar && greater(a_effort, b_effort) >= kNear;
  const SearchTables& tables = node.tables;
  Match match;

  if (flanked && (match = node.splice(a, b, at_b, limits.free))) return match;

  if (limits.edits >= 2) {
    if (a_effort >= kNear && (match = node.substitute(a, at_a, tables.two))) return match;
    if (near_b && (match = node.substitute(b, at_b, tables.two))) return match;
    if (flanked && a != b && (match = node.splice_and_substitute(a, b, at_b))) return match;
  }

  if (a_effort == kAdjacent && (match = node.indel_after(a, at_a, limits))) return match;
  if (b_effort == kAdjacent && (match = node.indel_before(b, at_b, limits))) return match;

  if (limits.edits >= 3) {
    if (a_effort >= kNear && (match = node.substitute(a, at_a, tables.three))) return match;
    if (near_b && (match = node.substitute(b, at_b, tables.three))) return match;
  }
  return match;
}

// Every step in order, for the left position a and the right position b. `node` is a Node, or one
// whose steps are shared out over a warp.
template <class Steps>
GPUCOMP_FN Match search(const Steps& node, const EditLimits& limits, i64 a, int a_effort, i64 b,
                        int b_effort) {
  const bool far_b = b_effort >= kFar && (a_effort < kFar || a != b);
  Match match;

  const u32 at_a = a_effort >= kFar ? node.window_at(a) : 0;
  if (a_effort >= kFar && (match = node.copy(a, at_a))) return match;
  const u32 at_b = far_b ? node.window_at(b) : at_a;
  if (far_b && (match = node.copy(b, at_b))) return match;

  if (a_effort >= kFar && (match = node.shift(a, at_a, limits.shift))) return match;
  if (far_b && (match = node.shift(b, at_b, limits.shift))) return match;

  return search_edits(node, limits, a, a_effort, at_a, b, b_effort, at_b);
}

}  // namespace gpucomp::tree
