// The ways to match one node, given windows of what the receiver holds.
#pragma once

#include "../tree/host_search.hpp"
#include "strands.hpp"

namespace gpucomp::store {

// The stretch of `source` from `position` that is as long as the node.
struct Window {
  const View* source = nullptr;
  i64 position = 0;
  u32 syndrome = 0;
};

struct Windows {
  const Window* data;
  int size;

  const Window& operator[](int index) const { return data[index]; }
  const Window* begin() const { return data; }
  const Window* end() const { return data + size; }
};

// One node. Each step that succeeds writes its bases, and sets `head` and `tail`.
class Matcher {
 public:
  Matcher(const tree::SearchTables& tables, const tree::EditLimits& limits, bool avx2, u32 syndrome,
          int length, u32* bases)
      : tables_(tables),
        limits_(limits),
        avx2_(avx2),
        syndrome_(syndrome),
        length_(length),
        bases_(bases) {}

  // False if the source has no such window. Otherwise sets its syndrome.
  bool open(Window& window);

  // The window, with at most one substitution.
  bool copy(const Window& window);

  // The first of so many windows from this one that has the node's syndrome.
  bool slide(Window window, i64 count);

  // As `copy`, a little to either side.
  bool shift(const Window& window);

  // The window with substitutions that others have in its place, and at most one more. They agree
  // with it at the node's start, or if `from_end` at its end.
  bool combine(const Windows& windows, bool from_end);

  // One of `heads` up to a cut that is known, then one of `tails`, with at most one substitution.
  bool join(const Windows& heads, const Windows& tails, int cut);

  // The costly steps of the tree's search, between two windows. Either may have no source.
  bool edit(const Window& left, int left_effort, const Window& right, int right_effort);

  Window head, tail;  // that the match starts as, and ends as

 private:
  template <class Step>
  auto on(const u32* reference, int length, const Step& step);
  bool take(const tree::Match& match, const u32* reference);
  bool take(const tree::Match& match, const Window& window);
  u32 substitution(u32 residue) const;
  u32 moved(u32 syndrome, int offset) const;

  tree::SearchTables tables_;
  const tree::EditLimits& limits_;
  const bool avx2_;
  const u32 syndrome_;
  const int length_;
  u32* const bases_;
};

}  // namespace gpucomp::store
