// The search for one node, as the host runs it.
#pragma once

#include "search.cuh"

namespace gpucomp::tree {

class HostSearch {
 public:
  HostSearch(const SearchTables& tables, const EditLimits& limits, bool /*portable*/)
      : tables_(tables), limits_(limits) {}

  // Writes a match's bases to `words`.
  Match into(u32* words, u32 syndrome, int length, i64 left, int left_effort, i64 right,
             int right_effort) const {
    const Match match =
        search(Node{tables_, syndrome, length}, limits_, left, left_effort, right, right_effort);
    for (int offset = 0; match && offset < length; offset += kLeafSize) {
      words[offset / kLeafSize] = match.word(tables_.reference, offset, length);
    }
    return match;
  }

 private:
  const SearchTables tables_;
  const EditLimits limits_;
};

}  // namespace gpucomp::tree
