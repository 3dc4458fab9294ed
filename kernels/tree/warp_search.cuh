// The search around a diagonal, by a whole warp.
//
// The steps are those of search.cuh. Where a step has many candidates each lane tries one, and
// a ballot picks the earliest, so the match is the one that a single thread would have found.
#pragma once

#include "search.cuh"
#include "warp.cuh"

namespace gpucomp::tree {

constexpr int kSearchThreads = 128;

// The match of the lowest lane that has one, for every lane.
GPUCOMP_DEVICE Match earliest(const Match& own) {
  const u32 lanes = __ballot_sync(kAllLanes, bool(own));
  if (lanes == 0) return {};
  const auto winner = [&](auto value) { return __shfl_sync(kAllLanes, value, __ffs(lanes) - 1); };
  return {winner(own.head),
          winner(own.tail),
          winner(own.cut),
          winner(own.patch),
          {winner(own.edits[0]), winner(own.edits[1])}};
}

// Replaces the steps that have many candidates. All lanes call each with the same arguments, and
// get the same result.
struct WarpNode : Node {
  const Shifter* doubling;
  const Shifter& back_32;

  GPUCOMP_DEVICE u32 window_at(i64 start) const {
    return warp_window(tables.reference, start, length, doubling);
  }

  // The first match of attempt(step, window at start + step), for d = 1 to `radius` and
  // step = sign d, then -sign d. The warp rolls both ways together, and a lane keeps what is its
  // own.
  template <class Attempt>
  GPUCOMP_DEVICE Match around(i64 start, u32 window, int radius, int sign, Attempt attempt) const {
    u32 before = window, after = window;
    for (int done = 0; done < radius; done += kWarp / 2) {
      const int own_d = done + 1 + lane_index() / 2;
      const int step = lane_index() % 2 ? -sign * own_d : sign * own_d;
      for (int d = done + 1; d <= lesser(done + kWarp / 2, radius); ++d) {
        before = previous_window(before, start - d + 1);
        after = next_window(after, start + d - 1);
        if (d == own_d) window = step < 0 ? before : after;
      }
      const Match match = earliest(own_d <= radius ? attempt(step, window) : Match{});
      if (match) return match;
    }
    return {};
  }

  GPUCOMP_DEVICE Match shift(i64 start, u32 window, int radius) const {
    return around(start, window, radius, -1,
                  [&](int step, u32 moved) { return copy(start + step, moved); });
  }

  // Lane i tries the first substitution at offsets i, i + 32, ...
  GPUCOMP_DEVICE Match substitute(i64 start, u32 window, const Patterns& rest) const {
    u32 residue = syndrome ^ window;
    for (int i = 0; i < lane_index(); ++i) residue = step_left(residue);
    for (int row = 0; row < length; row += kWarp, residue = back_32(residue)) {
      const Match own = substitute_at(start, row + lane_index(), residue, rest);
      if (const Match match = earliest(own)) return match;
    }
    return {};
  }

  // Lane i tries the cuts i, i + 32, ... Each cut's residue is a prefix sum of the windows'
  // difference.
  GPUCOMP_DEVICE Match splice_and_substitute(i64 head, i64 tail, u32 window) const {
    u32 residue = syndrome ^ window;
    for (int row = 0; row < length; row += kWarp) {
      const int cut = row + lane_index();
      const u32 difference =
          base_at(tables.reference, head + cut) ^ base_at(tables.reference, tail + cut);
      const u32 term = tables.terms[cut].of[difference];
      const u32 sum = residue ^ warp_prefix_xor(term);
      const u32 edit = cut < length ? substitution(sum ^ term) : 0;
      const Match match = earliest(edit ? Match{head, tail, cut, 0, {edit, 0}} : Match{});
      if (match) return match;
      residue = __shfl_sync(kAllLanes, sum, kWarp - 1);
    }
    return {};
  }

  GPUCOMP_DEVICE Match indel_after(i64 head, u32 window, const EditLimits& limits) const {
    return around(head, window, limits.indel, +1, [&](int step, u32 moved) {
      return splice(head, head + step, moved, step > 0 ? 0 : lesser(-step, limits.free));
    });
  }

  // The moved windows go unused here, so the compiler drops the rolling.
  GPUCOMP_DEVICE Match indel_before(i64 tail, u32 window, const EditLimits& limits) const {
    return around(tail, window, limits.indel, -1, [&](int step, u32) {
      return splice(tail + step, tail, window, step < 0 ? 0 : lesser(step, limits.free));
    });
  }
};

// The kernels keep these pointers in shared memory, since they would otherwise take 30 registers.
// Lanes mostly read the same entry of a table at once, which the L1 cache serves as well.
GPUCOMP_DEVICE SearchTables unpack_tables(const u32* reference, const u32* algebra,
                                          const u32* terms, const u32* one, const u32* two,
                                          const u32* three) {
  const auto patterns = [](const u32* packed) {
    return Patterns{unpack_set(packed), after_set(packed)};
  };
  return {reference,
          reinterpret_cast<const Algebra*>(algebra),
          reinterpret_cast<const Terms*>(terms),
          patterns(one),
          patterns(two),
          patterns(three)};
}

GPUCOMP_DEVICE void write_match(const Match& match, const u32* reference, int length, u32* words) {
  for (int word = lane_index(); word * kLeafSize < length; word += kWarp) {
    words[word] = match.word(reference, word * kLeafSize, length);
  }
}

}  // namespace gpucomp::tree
