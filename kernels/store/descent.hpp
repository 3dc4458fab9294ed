// One genome's way down its tree, outer code included. It pauses whenever it needs more parity.
#pragma once

#include <array>

#include "../outer/kernels.hpp"
#include "search.hpp"

namespace gpucomp::store {

// What all descents share.
struct Tables {
  std::array<LevelTables, tree::kLevels - 1> levels;
  const tree::Shifter* halves;  // for each level below the top: x^(2 size)
  outer::Field field;
  outer::Engine engine;
  bool portable;
};

class Descent {
 public:
  Descent(const Tables& tables, Sources sources, i64 count, std::vector<Cut> cuts);

  // Goes as far as these prefixes of each level's parity allow. True once it has all the bases.
  bool advance(const std::array<outer::In, tree::kLevels>& parity);

  // For each level so far, the symbols that it took; and for the next, the least that may do.
  const std::vector<i64>& needs() const { return needs_; }

  const Trace& trace() const { return search_.trace(); }
  const u32* bases() const { return guess_.data(); }
  i64 words() const { return ceil_div(count_, tree::kLeafSize); }

 private:
  i64 symbols_in(int level) const;
  void guess_level();
  bool repair_level(outer::In parity);
  std::vector<i64> invert_level(outer::In parity);
  void open_children(const std::vector<i64>& wrong);

  const Tables& tables_;
  const outer::Context context_;
  const i64 count_;
  std::vector<u32> guess_;
  Search search_;
  int level_ = 0;  // whose symbols are to be repaired
  std::vector<Node> nodes_;
  std::vector<u32> symbols_;
  std::vector<i64> erased_, needs_;
};

}  // namespace gpucomp::store
