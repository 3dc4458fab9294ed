#include "matcher.hpp"

#include <vector>

namespace gpucomp::store {
namespace {

using tree::kLeafSize;
using tree::Match;
using tree::word_at;

constexpr int kMostVariants = 22;  // whose combinations match by chance once in a thousand times
constexpr int kMostBesideNew = 8;
constexpr int kMostInBlock = 10;  // differences; with more, two windows are out of line

// A word of a window in which another window differs.
struct Variant {
  int word;
  u32 difference, syndrome;
};

}  // namespace

template <class Step>
auto Matcher::on(const u32* reference, int length, const Step& step) {
  tables_.reference = reference;
  return tree::with_node({tables_, syndrome_, length}, avx2_, step);
}

bool Matcher::take(const Match& match, const u32* reference) {
  return bool(tree::write_match(match, reference, length_, bases_));
}

bool Matcher::take(const Match& match, const Window& window) {
  head = tail = {window.source, match.head};
  return take(match, window.source->words());
}

u32 Matcher::substitution(u32 residue) const {
  return tree::Node{tables_, syndrome_, length_}.substitution(residue);
}

// syndrome x^(2 offset)
u32 Matcher::moved(u32 syndrome, int offset) const {
  u32 power = tables_.terms[offset].of[1], product = 0;
#if GPUCOMP_X86
  if (avx2_) return tree::reduce(tree::times(u64(syndrome), u64(power)));
#endif
  for (; syndrome; syndrome >>= 1, power = tree::times_x(power)) product ^= power & -(syndrome & 1);
  return product;
}

bool Matcher::open(Window& window) {
  if (!window.source || !window.source->holds(window.position, length_)) return false;
  window.syndrome = on(window.source->words(), length_,
                       [&](const auto& node) { return node.window_at(window.position); });
  return true;
}

bool Matcher::copy(const Window& window) {
  return take(tree::Node{tables_, syndrome_, length_}.copy(window.position, window.syndrome),
              window);
}

bool Matcher::slide(Window window, i64 count) {
  if (!window.source->holds(window.position + count, length_) || !open(window)) return false;
  const tree::Node node{tables_, syndrome_, length_};
  for (; count--; window.syndrome = node.next_window(window.syndrome, window.position++)) {
    if (window.syndrome == syndrome_) return copy(window);
  }
  return false;
}

bool Matcher::shift(const Window& window) {
  return take(on(window.source->words(), length_,
                 [&](const auto& node) {
                   return node.shift(window.position, window.syndrome, limits_.shift);
                 }),
              window);
}

bool Matcher::combine(const Windows& windows, bool from_end) {
  if (windows.size < 2) return false;
  const Window& base = windows[0];
  const int words = length_ / kLeafSize;
  Variant variants[kMostVariants];
  int count = 0;
  for (int other = 1; other < windows.size && count < kMostVariants; ++other) {
    const u32 *ours = base.source->words(), *theirs = windows[other].source->words();
    for (int i = 0; i + 1 < words && count < kMostVariants; i += 2) {
      const int first = from_end ? words - 2 - i : i, offset = first * kLeafSize;
      const u64 block = block_at(ours, base.position + offset) ^
                        block_at(theirs, windows[other].position + offset);
      if (!block) continue;
      if (count_differences(block) > kMostInBlock) break;
      for (int half = 0; half < 2 && count < kMostVariants; ++half) {
        const u32 difference = u32(block >> 32 * half);
        const auto is_same = [&](const Variant& known) {
          return known.word == first + half && known.difference == difference;
        };
        if (difference && std::none_of(variants, variants + count, is_same)) {
          variants[count++] = {first + half, difference,
                               moved(difference, offset + half * kLeafSize)};
        }
      }
    }
  }

  // Gaussian elimination. The high half of a row says which variants add up to its low half.
  u64 rows[kMostVariants];
  int rank = 0;
  const auto reduced = [&](u64 row) {
    for (int i = 0; i < rank; ++i) row ^= row & rows[i] & -rows[i] ? rows[i] : 0;
    return row;
  };
  for (int i = 0; i < count; ++i) {
    const u64 row = reduced(u64(1) << (32 + i) | variants[i].syndrome);
    if (u32(row)) rows[rank++] = row;
  }
  u64 solution = reduced(syndrome_ ^ base.syndrome);
  u32 edit = 0;
  if (u32(solution)) {
    // With few variants there is room for a new substitution as well. A Gray code visits each set.
    const int free = std::min({count, kMostVariants - bit_length(length_), kMostBesideNew});
    solution = syndrome_ ^ base.syndrome;
    for (u32 step = 1; !edit; ++step) {
      if (step >> free) return false;
      const int i = __builtin_ctz(step);
      solution ^= u64(1) << (32 + i) | variants[i].syndrome;
      edit = substitution(u32(solution));
    }
  }
  take({base.position, base.position, 0, 0, {edit, 0}}, base);
  for (int i = 0; i < count; ++i) {
    if (solution >> (32 + i) & 1) bases_[variants[i].word] ^= variants[i].difference;
  }
  return true;
}

bool Matcher::join(const Windows& heads, const Windows& tails, int cut) {
  const auto part = [&](const Window& window, int offset, int length) {
    const auto of = [&](int first, int count) {
      const auto step = [&](const auto& node) { return node.window_at(window.position + first); };
      return count ? moved(on(window.source->words(), count, step), first) : 0;
    };
    const int blocks = length / 64 * 64;  // the fast way takes whole blocks
    return of(offset, blocks) ^ of(offset + blocks, length - blocks);
  };
  // Whichever side of the cut is shorter gives the other.
  const auto before = [&](const Window& window) {
    return 2 * cut < length_ ? part(window, 0, cut)
                             : window.syndrome ^ part(window, cut, length_ - cut);
  };
  if (!heads.size || !tails.size) return false;
  std::vector<u32> ends;
  for (const Window& window : tails) ends.push_back(window.syndrome ^ before(window));
  for (const Window& first : heads) {
    const u32 rest = syndrome_ ^ before(first);
    for (int i = 0; i < tails.size; ++i) {
      const u32 edit = substitution(rest ^ ends[i]);
      if (rest != ends[i] && !edit) continue;
      head = first, tail = tails[i];
      for (int offset = 0; offset < length_; offset += kLeafSize) {
        const u32 from_head = low_bits(2 * std::clamp(cut - offset, 0, kLeafSize));
        const u32 word = (word_at(head.source->words(), head.position + offset) & from_head) |
                         (word_at(tail.source->words(), tail.position + offset) & ~from_head);
        bases_[offset / kLeafSize] = word & low_bits(2 * std::min(length_ - offset, kLeafSize));
      }
      bases_[edit >> 6] ^= (edit & 3) << 2 * (edit >> 2 & 15);
      return true;
    }
  }
  return false;
}

// The steps want both windows in one string, so those are copied side by side.
bool Matcher::edit(const Window& left, int left_effort, const Window& right, int right_effort) {
  constexpr int kMargin = kSlack / 2;
  u32 both[2 * (tree::kTopSize + 2 * kSlack) / kLeafSize];
  const int words = (length_ + kMargin + kSlack) / kLeafSize;
  const Window* const windows[] = {&left, &right};
  int efforts[] = {left_effort, right_effort};
  i64 starts[2] = {};
  for (int side = 0; side < 2; ++side) {
    const auto& [source, position, syndrome] = *windows[side];
    if (!source) {
      efforts[side] = tree::kNone;
    } else if (side && left.source == source && left.position == position) {
      starts[1] = starts[0];
    } else {
      std::copy_n(source->words() + (position - kMargin) / kLeafSize, words, both + side * words);
      starts[side] = side * words * kLeafSize + kMargin + position % kLeafSize;
    }
  }
  const Match match = on(both, length_, [&](const auto& node) {
    return tree::search_edits(node, limits_, starts[0], efforts[0], left.syndrome, starts[1],
                              efforts[1], right.syndrome);
  });
  if (!match) return false;
  const auto original = [&](i64 position) {
    const int side = position >= words * kLeafSize;
    return Window{windows[side]->source, windows[side]->position + position - starts[side]};
  };
  head = original(match.head), tail = original(match.tail);
  return take(match, both);
}

}  // namespace gpucomp::store
