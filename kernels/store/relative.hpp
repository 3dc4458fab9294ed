// A genome that a search draws on, and which parts of it are accounted for.
#pragma once

#include <memory>
#include <vector>

#include "genome.hpp"

namespace gpucomp::store {

// A position in the source minus a position in the genome that is being restored.
struct Diagonal {
  const View* source;
  i64 offset;
};

// Bases of that genome which have been matched.
struct Copied {
  i64 start;
  int length;
  Diagonal diagonal;
};

class Relative {
 public:
  explicit Relative(const std::shared_ptr<const Genome>& genome)
      : genome(*genome), view{genome, genome->size()}, cells_(ceil_div(view.size, kCell)) {}

  // Marks the parts that stand for these bases of the guess, wherever they were copied from. The
  // list only grows, and each entry is looked at once.
  void account_for(const std::vector<Copied>& copied, const u32* guess) {
    i64 offset = 0;
    for (; seen_ < copied.size(); ++seen_) {
      const auto& [first, length, diagonal] = copied[seen_];
      const bool is_ours = diagonal.source == &view;
      if (is_ours) offset = diagonal.offset;
      for (i64 start = first; start < first + length; start += kStride) {
        const i64 span = std::min<i64>(kStride, first + length - start);
        if ((is_ours && start == first) || lies_at(guess, start, offset) ||
            locate(guess, start, span, offset)) {
          mark(start + offset, span);
        }
      }
    }
  }

  // Calls visit(start, length) on the forward strand's unmarked runs of at least `shortest` bases,
  // each with a cell more at both ends.
  template <class Visit>
  void each_unmarked(i64 shortest, const Visit& visit) const {
    const u8 *const begin = cells_.data(), *const end = begin + cells_.size();
    const auto next = [&](const u8* from, int value) {
      const void* found = from == end ? nullptr : std::memchr(from, value, end - from);
      return found ? static_cast<const u8*>(found) : end;
    };
    for (const u8 *first, *stop = begin; (first = next(stop, 0)) != end;) {
      stop = next(first, 1);
      if ((stop - first) * kCell < shortest) continue;
      const i64 start = std::max<i64>(first - begin - 1, 0) * kCell;
      visit(kPad + start, std::min((stop - begin + 1) * kCell, view.size) - start);
    }
  }

  const Genome& genome;
  const View view;

 private:
  static constexpr int kCell = 64;      // bases that share a mark
  static constexpr int kStride = 2048;  // bases for which one look at the relative speaks

  bool lies_at(const u32* guess, i64 start, i64 offset) const {
    return view.holds(start + offset, kBlock) &&
           count_differences(block_at(guess, start) ^ block_at(view.words(), start + offset)) <= 4;
  }

  bool locate(const u32* guess, i64 start, i64 span, i64& offset) const {
    bool is_found = false;
    const i64 last = start + std::min<i64>(span, 5 * kBlock) - kBlock - kKmer;
    for (i64 block = start; !is_found && block <= last; block += kBlock) {
      if (const u64 bits = sampled_kmers(guess, block)) {
        const i64 at = block + __builtin_ctzll(bits) / 2;
        view.find(block_at(guess, at) & kKmerMask, 1,
                  [&](i64 position) { offset = position - at, is_found = true; });
      }
    }
    return is_found;
  }

  void mark(i64 position, i64 length) {
    const i64 start = std::min(position, genome.mirror(position, length)) - kPad + kCell / 2;
    const auto cell = [&](i64 at) { return std::clamp<i64>(at / kCell, 0, cells_.size()); };
    std::fill(cells_.begin() + cell(start), cells_.begin() + cell(start + length), 1);
  }

  std::vector<u8> cells_;
  size_t seen_ = 0;
};

}  // namespace gpucomp::store
