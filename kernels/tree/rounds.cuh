// The rounds of one level, in which a match lends its diagonals to the open nodes round it.
// `NumpyMatcher.follow` in gpucomp/tree/backends/on_numpy.py is the plain twin.
#pragma once

#include "search.cuh"

namespace gpucomp::tree {

constexpr int kRounds = 12;
constexpr int kHitRound = kRounds + 1;  // in which the hits of a scan are taken
constexpr int kNearNodes = 3, kReach = 256;

// The nearest anchor on one side of a node.
struct Side {
  i64 diagonal, gap;  // the gap is in bases
};

// A node that was open when the level began. Rows are in order of node.
struct Row {
  i64 node, length, syndrome;
  Side sides[2];  // left and right, from before this level
  i64 tried[2];   // 4 * position + effort, when each side was last searched
  i64 head, tail;
  i64 round;  // in which it matched, or 0
};

// Where a round searches a node, and how hard.
struct Attempt {
  i64 positions[2];
  int efforts[2];
  bool is_new;
};

// The side that `row` has, given the nearest row on that side that matched in an earlier round.
GPUCOMP_FN Side side_of(const Row& row, int side, const Row* matched, int size) {
  if (matched) {
    const i64 gap = ((side ? matched->node - row.node : row.node - matched->node) - 1) * size;
    const i64 diagonal = (side ? matched->head : matched->tail) - matched->node * size;
    if (gap < row.sides[side].gap) return {diagonal, gap};
  }
  return row.sides[side];
}

// `last_start` is the last position at which a window may be tried. `asked` is the next `tried`.
GPUCOMP_FN Attempt attempt_for(const Row& row, const Side (&sides)[2], int size, i64 last_start,
                               i64 (&asked)[2]) {
  Attempt attempt{};
  for (int side = 0; side < 2; ++side) {
    const i64 position = row.node * size + sides[side].diagonal, gap = sides[side].gap;
    int effort = gap < size                         ? kAdjacent
                 : gap < i64(kNearNodes + 1) * size ? kNear
                 : gap < i64(kReach + 1) * size     ? kFar
                                                    : kNone;
    if (position < kMargin || position > last_start) effort = kNone;
    asked[side] = effort ? 4 * position + effort : 0;
    const bool changed = asked[side] != row.tried[side];
    // A side that has not changed still serves a splice, but its costly steps have failed.
    attempt.positions[side] = position;
    attempt.efforts[side] = changed ? effort : lesser<int>(effort, kFar);
    attempt.is_new |= changed;
  }
  return attempt;
}

}  // namespace gpucomp::tree
