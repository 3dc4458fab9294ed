#include "descent.hpp"

#include "../tree/host_levels.hpp"

namespace gpucomp::store {
namespace {

using tree::kLeafSize;
using tree::kLevels;
using tree::kTopSize;

constexpr i64 kSpare = 1;  // as SPARE in gpucomp/tree/format/codec.py

}  // namespace

Descent::Descent(const Tables& tables, Sources sources, i64 count, std::vector<Cut> cuts)
    : tables_(tables),
      context_{tables.field, tables.engine, 1},
      count_(count),
      guess_((ceil_div(count, kTopSize) * kTopSize + kSlack) / kLeafSize),
      search_(std::move(sources), count, std::move(cuts), use_avx2(tables.portable), guess_.data()),
      needs_{symbols_in(0)} {}

i64 Descent::symbols_in(int level) const {
  return ceil_div(count_, kTopSize >> level) / (level ? 2 : 1);
}

bool Descent::advance(const std::array<outer::In, kLevels>& parity) {
  while (level_ < kLevels) {
    if (!repair_level(parity[level_])) return false;
    if (++level_ < kLevels) {
      guess_level();
    } else {
      for (const Node& leaf : nodes_) guess_[leaf.start / kLeafSize] = leaf.syndrome;
    }
  }
  return true;
}

// Searches the open nodes. The right children of those that stay open are the erasures.
void Descent::guess_level() {
  const int size = kTopSize >> (level_ - 1);
  const LevelTables& level = tables_.levels[level_ - 1];
  search_.run(level, size, nodes_);
  symbols_.resize(symbols_in(level_));
  const tree::Algebra& algebra = *level.tables.algebra;
  tree::with_level(algebra.by_16, tables_.portable, [&](const auto& pairs) {
    pairs.predict(algebra, guess_.data(), size / 2 / kLeafSize, i64(symbols_.size()),
                  symbols_.data());
  });
  erased_.clear();
  for (const Node& node : nodes_) {
    if (node.is_open() && node.length > size / 2) {
      erased_.push_back(node.start / size);
    }
  }
  needs_.push_back(std::min(i64(erased_.size()) + kSpare, symbols_in(level_)));
}

bool Descent::repair_level(outer::In parity) {
  const i64 all = symbols_in(level_), erased = i64(erased_.size());
  std::optional<std::vector<i64>> wrong;
  for (i64& need = needs_.back(); !wrong;) {
    if (parity.size < need) return false;
    if (parity.size >= all && 2 * need >= all) {
      wrong = invert_level({parity.data, all});
      break;
    }
    // The work grows with the parity that is used, so what is held beyond the need waits its turn.
    const i64 count = std::min({parity.size, need + 16 + need / 8, all - 1});
    wrong = outer::repair(context_, {symbols_.data(), all}, {erased_.data(), erased},
                          {parity.data, count}, kSpare);
    // Each false match takes two symbols, and there is at least one more than these could mend.
    need = std::min(count + 2 - (count - erased - kSpare) % 2, all);
    if (count < parity.size) need = std::min(2 * need, parity.size);
  }
  if (level_) needs_.back() = std::min(erased + 2 * i64(wrong->size()) + kSpare, all);
  open_children(*wrong);
  return true;
}

// All of a level's parity gives its symbols with no guess. Returns where the guess was wrong.
std::vector<i64> Descent::invert_level(outer::In parity) {
  std::vector<u32> truth(parity.size);
  outer::from_syndromes(context_, parity, {truth.data(), parity.size});
  for (const i64 index : erased_) symbols_[index] = truth[index];
  std::vector<i64> wrong;
  for (size_t i = 0; i < symbols_.size(); ++i) {
    if (symbols_[i] != truth[i]) wrong.push_back(i);
  }
  symbols_.swap(truth);
  return wrong;
}

// A symbol that the repair changed shows that its parent matched by chance.
void Descent::open_children(const std::vector<i64>& wrong) {
  std::vector<Node> children;
  const int half = kTopSize >> level_, size = 2 * half;
  if (level_ == 0) {
    for (size_t i = 0; i < symbols_.size(); ++i) {
      children.push_back({i64(i) * half, symbols_[i]});
    }
    return nodes_.swap(children);
  }
  const auto split = [&](const Node& node) {
    const bool has_right = node.start + half < count_;
    const u32 right = has_right ? symbols_[node.start / size] : 0;
    const u32 left = node.syndrome ^ tables_.halves[level_ - 1](right);
    children.push_back({node.start, left, {node.flanks[0], node.flanks[1]}});
    if (has_right) children.push_back({node.start + half, right, {node.flanks[0], node.flanks[1]}});
  };
  // If that was on a level above, the guess has its syndrome right, since all those levels agreed.
  auto next = wrong.begin();
  const auto split_late = [&](i64 before) {
    const tree::Algebra& algebra = *tables_.levels[0].tables.algebra;
    for (; next != wrong.end() && *next * size < before; ++next) {
      const i64 start = *next * size;
      split(
          {start, tree::window_syndrome(guess_.data(), start, size, algebra.by_16, algebra.by_32)});
    }
  };
  for (const Node& node : nodes_) {
    split_late(node.start);
    const bool is_wrong = next != wrong.end() && *next * size == node.start;
    next += is_wrong;
    // Only its right child can show that a node matched by chance, so one without stays open.
    if (node.is_open() || is_wrong || node.length <= half) split(node);
  }
  split_late(count_);
  nodes_.swap(children);
}

}  // namespace gpucomp::store
