// Finds the windows that have any of some syndromes, at one look-up for four positions.
//
// Let W be the syndrome of a window that starts at a whole byte, S that of the window d < 4 bases
// on, and c = x^(2 size). The two differ by d bases at each end:
//
//   W = x^(2d) S + leaving + c entering,    where leaving and entering have degree below 6.
//
// Those terms span at most 12 dimensions. A linear map that sends them to 0 gives W and x^(2d) S
// the same key of 20 bits, so a sieve of each target's four keys rules out four windows at once.
#pragma once

#include <vector>

#include "../tree/search.cuh"

namespace gpucomp::store {

class Scanner {
 public:
  struct Hit {
    int target;
    i64 position;
  };

  Scanner(const tree::SearchTables& tables, int size, const std::vector<u32>& targets, bool avx2);

  // Tries the windows from `start` to `stop`, and up to three on either side. Each target is hit
  // once at most, over all calls.
  void scan(const u32* words, i64 start, i64 stop, std::vector<Hit>& hits);

 private:
  u32 key_of(u32 window) const {
    return (window >> 6 ^ folds_[u8(window >> 8)]) * 0x9E3779B1 >> shift_;
  }
  bool passes(u32 window) const;
  u32 rolled(u32 window, const u8* leaving) const;
  void examine(const u32* words, i64 position, u32 window, std::vector<Hit>& hits);

  tree::SearchTables tables_;
  const int size_;
  const bool avx2_;
  const std::vector<u32>& targets_;
  u32 leaving_[256], entering_[256];  // what a byte adds as the window moves a byte on
  u32 folds_[256];
  int shift_;
  std::vector<u64> sieve_;
  std::vector<int> heads_, next_;  // the targets that have not been hit, by hash
};

}  // namespace gpucomp::store
