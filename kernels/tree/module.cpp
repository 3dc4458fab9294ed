// The tree scheme's kernels on the host.
#include <cstring>

#include "../common/parallel.hpp"
#include "host_levels.hpp"
#include "scan.hpp"
#include "tables.hpp"

namespace gpucomp::tree {
namespace {

constexpr i64 kWordGrain = 1 << 17;

// Writes the levels one after the other, from the top. A few top nodes at a time are folded, in
// cache.
void analyse(Input<u32> words, Input<u32> level_shifters, Output<u32> symbols, int threads,
             bool portable) {
  const Shifter* shifters = as<Shifter>(level_shifters, kLevels - 1);
  const i64 count = length(words), tops = ceil_div(count, kTopWords);
  require(length(symbols) == count, "the tree has one symbol a word");
  u32* levels[kLevels] = {symbols.data(), symbols.data() + tops};
  for (int level = 2; level < kLevels; ++level) {
    levels[level] = symbols.data() + ceil_div(count, kTopWords >> (level - 1));
  }
  parallel_for(tops, kWordGrain / kTopWords, threads, [&](i64 begin, i64 end) {
    constexpr int kBatch = 16;
    u32 parents[kBatch * kTopWords / 2];
    for (i64 top = begin; top < end; top += kBatch) {
      const u32* nodes = words.data() + top * kTopWords;
      i64 held = lesser(lesser(top + kBatch, end) * kTopWords, count) - top * kTopWords;
      for (int level = kLevels - 1; level > 0; --level) {
        with_level(shifters[level - 1], portable, [&](const auto& pairs) {
          pairs.join(nodes, held / 2, parents, levels[level] + (top << (level - 1)));
        });
        if (held % 2) parents[held / 2] = nodes[held - 1];
        held = (held + 1) / 2;
        nodes = parents;
      }
      std::copy_n(parents, held, levels[0] + top);
    }
  });
}

void split(Input<u32> parents, Input<u32> rights, Input<u32> shifter, Output<u32> children,
           int threads, bool portable) {
  const Shifter& shift = *as<Shifter>(shifter, 1);
  const i64 pairs = length(rights), lone = length(parents) - pairs;
  require((lone == 0 || lone == 1) && length(children) == 2 * pairs + lone, "levels do not fit");
  const u32 *parent = parents.data(), *right = rights.data();
  u32* child = children.data();
  parallel_for(pairs, kWordGrain, threads, [&](i64 begin, i64 end) {
    with_level(shift, portable, [&](const auto& level) {
      level.split(parent + begin, right + begin, end - begin, child + 2 * begin);
    });
  });
  if (lone) child[2 * pairs] = parent[pairs];
}

// `guess` is padded with zeros to a whole number of top nodes.
void predict(Input<u32> guess, int size, Input<u32> shifters, Output<u32> rights, int threads,
             bool portable) {
  require_size(size);
  const Algebra& algebra = *as<Algebra>(shifters, 1);
  const int words = size / kLeafSize;
  require(2 * length(rights) * words <= length(guess), "the guess is too short");
  parallel_for(length(rights), kWordGrain / words, threads, [&](i64 begin, i64 end) {
    with_level(algebra.by_16, portable, [&](const auto& level) {
      level.predict(algebra, guess.data() + 2 * begin * words, words, end - begin,
                    rights.data() + begin);
    });
  });
}

void scan(Input<u32> reference, int size, const SetArrays& targets, i64 start, i64 stop,
          Input<u32> shifters, Input<u32> terms, Output<i64> first, int threads, bool portable) {
  require_size(size);
  require(start >= 0 && start % kLeafSize == 0 &&
              stop <= length(reference) * kLeafSize - size - kMargin + 1,
          "the scan leaves the reference");
  require(first.size() == std::get<0>(targets).size(), "each target needs a result");
  std::fill_n(first.data(), first.size(), kNowhere);
  scan_range({reference.data(), as<Algebra>(shifters, 1), as_terms(terms)[size - 1], size,
              as_set(targets), reinterpret_cast<u64*>(first.data())},
             start, stop, threads, portable);
}

}  // namespace

NB_MODULE(tree, m) {
  using nb::arg;
  m.def("analyse", analyse, arg(), arg(), arg().noconvert(), arg(), arg(), WithoutGil());
  m.def("split", split, arg(), arg(), arg(), arg().noconvert(), arg(), arg(), WithoutGil());
  m.def("predict", predict, arg(), arg(), arg(), arg().noconvert(), arg(), arg(), WithoutGil());
  m.def("scan", scan, arg(), arg(), arg(), arg(), arg(), arg(), arg(), arg().noconvert(), arg(),
        arg(), WithoutGil());
  bind_seeds(m);
  bind_rounds(m);
}

}  // namespace gpucomp::tree
