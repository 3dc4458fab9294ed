// The search for one node, as the host runs it.
#pragma once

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

// Calls step(node) with the fastest form of the node's steps that may run.
template <class Step>
auto with_node(const Node& node, [[maybe_unused]] bool avx2, const Step& step) {
#if GPUCOMP_X86
  if (avx2) return step(Avx2Node{node});
#endif
  return step(node);
}

}  // namespace gpucomp::tree
