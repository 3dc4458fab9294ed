// Hashing every vector of a Hamming ball. gpucomp/vectors/kernels.py defines the order.
//
// A thread unranks its first candidate into the positions of its ones, and steps from there. In
// rank order the lowest one sweeps from 0 up to the second lowest while the others stand still.
// The hash is linear, so along such a sweep a candidate matches when the column of its lowest one
// equals `wanted`, the target plus the columns of the others: one comparison a candidate. Only
// the leading 32 bits of the hash are tracked, and a candidate that passes is hashed in full.
#pragma once

#include "../common/common.cuh"

namespace gpucomp::ball {

constexpr int kMaxLength = 4096;
constexpr int kMaxRadius = 40;  // a ball of radius r has at least 2^r vectors

struct Balls {
  const u32* columns;    // [words][length]
  const u32* targets;    // [ball][words]
  const i64* skipped;    // [ball]
  const i64* binomials;  // [radius + 1][length + 1]
  i64 size;              // of one ball
  int length;
  int words;

  GPUCOMP_FN i64 choose(int count, int weight) const {
    return binomials[weight * (length + 1) + count];
  }
};

// The leading words of consecutive columns, which are loaded and compared together.
template <int kCount>
struct alignas(16) Group {
  static constexpr int kLanes = kCount;
  u32 lanes[kLanes];

  GPUCOMP_FN bool holds(u32 wanted) const {
    bool found = false;
    for (const u32 lane : lanes) found |= lane == wanted;
    return found;
  }
};

// One thread's walk. Its positions are kStride apart, so that a GPU can interleave those of a
// block's threads.
template <class Columns, int kStride>
class Walk {
 public:
  // `groups` cover word 0 of every column, and `ones` has room for radius + 1 positions.
  GPUCOMP_FN Walk(const Balls& balls, const Columns* groups, u16* ones)
      : balls_(balls), groups_(groups), ones_(ones) {}

  // The first match in [begin, end), or `end`.
  GPUCOMP_FN i64 first_match(i64 begin, i64 end) {
    while (begin < end) {
      const i64 ball = begin / balls_.size;
      i64 rank = begin - ball * balls_.size;
      int weight = 0;
      for (; rank >= sphere(weight); ++weight) rank -= sphere(weight);
      const i64 stop = lesser(end, begin + sphere(weight) - rank);
      unrank(weight, rank);
      const i64 match = walk_sphere(ball, weight, begin, stop);
      if (match < stop) return match;
      begin = stop;
    }
    return end;
  }

 private:
  static constexpr u32 kLanes = Columns::kLanes;

  GPUCOMP_FN u32 leading(u32 position) const {
    return groups_[position / kLanes].lanes[position % kLanes];
  }

  GPUCOMP_FN i64 sphere(int weight) const { return balls_.choose(balls_.length, weight); }

  // Position of the i-th lowest one. one(weight) is the length, which ends the top one's travel.
  GPUCOMP_FN u16& one(int i) const { return ones_[i * kStride]; }

  // Cover's enumeration: from the top, one i stands at the last c with C(c, i + 1) <= rank.
  GPUCOMP_FN void unrank(int weight, i64 rank) {
    one(weight) = u16(balls_.length);
    for (int i = weight - 1; i >= 0; --i) {
      int low = i;
      for (int high = one(i + 1); high - low > 1;) {
        const int middle = (low + high) / 2;
        if (balls_.choose(middle, i + 1) <= rank) {
          low = middle;
        } else {
          high = middle;
        }
      }
      one(i) = u16(low);
      rank -= balls_.choose(low, i + 1);
    }
  }

  // Candidates [begin, end) have one weight, and the positions are those of `begin`.
  GPUCOMP_FN i64 walk_sphere(i64 ball, int weight, i64 begin, i64 end) {
    if (weight == 0) return matches(ball, 0, begin) ? begin : end;
    u32 wanted = balls_.targets[ball * balls_.words];
    for (int i = 1; i < weight; ++i) wanted ^= leading(one(i));

    int from = one(0);
    for (i64 origin = begin - from;; from = 0) {  // origin: the candidate with one(0) = 0
      const int to = int(lesser<i64>(one(1), end - origin));
      if (may_hold(from, to, wanted)) {
        for (int position = from; position < to; ++position) {
          if (leading(position) != wanted) continue;
          one(0) = u16(position);
          if (matches(ball, weight, origin + position)) return origin + position;
        }
      }
      origin += to;
      if (origin == end) return end;
      wanted ^= next_sweep();
    }
  }

  // Whether `wanted` is among the whole groups of columns that cover [from, to).
  GPUCOMP_FN bool may_hold(u32 from, u32 to, u32 wanted) const {
    for (u32 group = from / kLanes; group * kLanes < to; ++group) {
      if (groups_[group].holds(wanted)) return true;
    }
    return false;
  }

  // Moves up the lowest one that has room, and those beneath it back to the bottom.
  // Returns the change in the leading word of the hash.
  GPUCOMP_FN u32 next_sweep() {
    u32 change = 0;
    int i = 1;
    for (; one(i) + 1 == one(i + 1); ++i) {
      change ^= leading(one(i)) ^ leading(i);
      one(i) = u16(i);
    }
    const int position = one(i)++;
    return change ^ leading(position) ^ leading(position + 1);
  }

  // The full test of the candidate at the present positions.
  GPUCOMP_FN bool matches(i64 ball, int weight, i64 candidate) const {
    for (int word = 0; word < balls_.words; ++word) {
      u32 hash = 0;
      for (int i = 0; i < weight; ++i) hash ^= balls_.columns[word * balls_.length + one(i)];
      if (hash != balls_.targets[ball * balls_.words + word]) return false;
    }
    return candidate - ball * balls_.size != balls_.skipped[ball];
  }

  const Balls balls_;
  const Columns* const groups_;
  u16* const ones_;
};

}  // namespace gpucomp::ball
