// The search for one node, as the host runs it.
#pragma once

#include <cstdint>
#include <initializer_list>

#include "avx2_node.hpp"
#include "search.cuh"

namespace gpucomp::tree {

GPUCOMP_FN void copy_words(const u32* reference, i64 start, int begin, int end,
                           u32* __restrict words) {
  const u32* from = reference + (start >> 4);
  const int shift = 2 * (start & 15);
  for (int i = begin; i < end; ++i) words[i] = from[i] >> shift | from[i + 1] << 1 << (31 - shift);
}

// Writes the bases of a match, if it is one. Most words are plain copies from one window.
// Match::word gives those that an edit or the node's end may touch.
GPUCOMP_FN Match write_match(const Match& match, const u32* reference, int length, u32* words) {
  if (!match) return match;
  const int last = (length - 1) / kLeafSize, cut = match.cut / kLeafSize;
  copy_words(reference, match.head, 0, cut, words);
  copy_words(reference, match.tail, cut, last, words);
  for (const int i : {cut, cut + 1, int(match.edits[0] >> 6), int(match.edits[1] >> 6), last}) {
    if (i <= last) words[i] = match.word(reference, i * kLeafSize, length);
  }
  return match;
}

class HostSearch {
 public:
  HostSearch(const SearchTables& tables, const EditLimits& limits, bool portable)
      : tables_(tables), limits_(limits), avx2_(use_avx2(portable)) {}

  // Writes a match's bases to `words`.
  Match into(u32* words, u32 syndrome, int length, i64 left, int left_effort, i64 right,
             int right_effort) const {
    const Node node{tables_, syndrome, length};
#if GPUCOMP_X86
    if (avx2_) return with_avx2(node, words, left, left_effort, right, right_effort);
#endif
    const Match match = search(node, limits_, left, left_effort, right, right_effort);
    return write_match(match, tables_.reference, length, words);
  }

  // Starts to fetch a window that the next search will read. Its syndrome would wait for memory.
  // Inlined by force, since GCC drops calls to a function that only prefetches.
  GPUCOMP_FN void prefetch(i64 start, int effort, int length) const {
    if (effort == kNone) return;
    const std::uintptr_t first = std::uintptr_t(tables_.reference) + (start >> 2) - kMaxShift / 4;
    for (int byte = 0; byte < (length + 2 * kMaxShift) / 4 + 64; byte += 64) {
      __builtin_prefetch(reinterpret_cast<const void*>(first + byte), 0, 2);
    }
  }

 private:
#if GPUCOMP_X86
  GPUCOMP_AVX2 Match with_avx2(const Node& node, u32* words, i64 left, int left_effort, i64 right,
                               int right_effort) const {
    const Match match = search(Avx2Node{node}, limits_, left, left_effort, right, right_effort);
    return write_match(match, tables_.reference, node.length, words);
  }
#endif

  const SearchTables tables_;
  const EditLimits limits_;
  const bool avx2_;
};

}  // namespace gpucomp::tree
