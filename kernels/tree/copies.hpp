// Finding and making copies of earlier bases. The plain twin is tree/backends/numpy_copies.py.
#pragma once

#include <vector>

#include "seeds.cuh"

namespace gpucomp::tree {

// Base target + k is base source + k or, in reverse, the complement of base source - k.
struct Copy {
  i64 target, length, source, reverse;
};

// The 32 bases that a copy would take from `source` on.
inline u64 taken_from(const Packed& bases, i64 source, bool reverse) {
  if (!reverse) return bases.at(source);
  return reverse_complement(source >= 31 ? bases.at(source - 31)
                                         : bases.at(0) << 2 * (31 - source));
}

// Greedy: the longest match wins, and the last copy's diagonal has a head start, being cheap to
// name.
class CopyFinder {
 public:
  explicit CopyFinder(Packed bases)
      : bases_(bases),
        bits_(bit_length(u32(3 * bases.length / 2)) + (bases.length < 2)),
        latest_(size_t(1) << bits_, -1),
        earlier_(bases.length) {}

  // Ranges must come in order.
  void find(i64 start, i64 stop, std::vector<Copy>& copies) {
    for (i64 done = start, at = start; at < stop;) {
      for (; 16 * (indexed_ + 1) <= at; ++indexed_) {
        i32& latest = slot_of(bases_.words[indexed_]);
        earlier_[indexed_] = latest;
        latest = i32(indexed_);
      }
      Copy best{};
      i64 best_score = kShortest - 1;
      const auto consider = [&](i64 target, i64 source, bool reverse, i64 bonus) {
        if (source < 0 || source >= target) return;
        const Copy copy = grown({target, 0, source, reverse}, done, stop);
        if (copy.length + bonus > best_score && copy.target + copy.length > target) {
          best = copy, best_score = copy.length + bonus;
        }
      };
      if (!copies.empty()) {
        const Copy& last = copies.back();
        const i64 target = at + (at == done), ahead = target - last.target;  // past a substitution
        consider(target, last.source + (last.reverse ? -ahead : ahead), last.reverse, kHeadStart);
      }
      // Where a copy has just ended, words across the difference find the relatives that share it.
      for (i64 from = at == done ? greater(start, at - 15) : at; from <= at; ++from) {
        const u64 word = bases_.at(from);
        for (const bool reverse : {false, true}) {
          i64 found = slot_of(reverse ? u32(reverse_complement(word) >> 32) : u32(word));
          for (int tried = 0; found >= 0 && tried < kTried; ++tried, found = earlier_[found]) {
            consider(at, 16 * found + (reverse ? 15 - (at - from) : at - from), reverse, 0);
          }
        }
      }
      if (best.length) {
        copies.push_back(best);
        done = at = best.target + best.length;
      } else {
        ++at;
      }
    }
  }

 private:
  static constexpr int kShortest = 24, kHeadStart = 18, kTried = 32;

  i32& slot_of(u32 word) {
    for (u64 slot = mix(word) >> (64 - bits_);; slot = (slot + 1) & (latest_.size() - 1)) {
      if (latest_[slot] < 0 || bases_.words[latest_[slot]] == word) return latest_[slot];
    }
  }

  Copy grown(Copy copy, i64 start, i64 stop) const {
    const int step = copy.reverse ? -1 : 1;
    const i64 most = lesser(stop - copy.target, copy.reverse ? copy.source + 1 : stop);
    for (u64 differences = 0; !differences && copy.length < most;) {
      differences = bases_.at(copy.target + copy.length) ^
                    taken_from(bases_, copy.source + step * copy.length, copy.reverse);
      copy.length += differences ? __builtin_ctzll(differences) / 2 : 32;
    }
    copy.length = lesser(copy.length, most);
    for (i64 source = copy.source - step;
         copy.target > start && source >= 0 && source < copy.target - 1 &&
         ((bases_.at(copy.target - 1) ^ taken_from(bases_, source, copy.reverse)) & 3) == 0;
         source -= step) {
      --copy.target, ++copy.length, copy.source = source;
    }
    return copy;
  }

  const Packed bases_;
  const int bits_;
  std::vector<i32> latest_;   // a hash table of each word's last index
  std::vector<i32> earlier_;  // by index: the one before that has the same word
  i64 indexed_ = 0;
};

// The target must hold A's, and lie after the source.
inline void make_copy(u32* words, i64 length, const Copy& copy) {
  const Packed bases{words, length};
  for (i64 done = 0; done < copy.length;) {
    const i64 target = copy.target + done, source = copy.source + (copy.reverse ? -done : done);
    const int count = int(lesser(lesser(16 - target % 16, copy.length - done), target - source));
    words[target / 16] |= (u32(taken_from(bases, source, copy.reverse)) & low_bits(2 * count))
                          << 2 * (target % 16);
    done += count;
  }
}

}  // namespace gpucomp::tree
