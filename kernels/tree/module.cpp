// The tree scheme's kernels on the host.
#include <cstring>

#include "../common/parallel.hpp"
#include "host_levels.hpp"
#include "host_search.hpp"
#include "scan.hpp"
#include "tables.hpp"

namespace gpucomp::tree {
namespace {

using ProbeArrays =
    std::tuple<Input<i64>, Input<u32>, Input<i64>, Input<i64>, Input<u8>, Input<u8>>;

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

void search_nodes(Input<u32> reference, Output<u32> guess, i64 count, int size,
                  std::array<int, 4> most, const ProbeArrays& probes, Input<u32> shifters,
                  Input<u32> terms, const std::array<PatternArrays, 3>& patterns, Output<i64> ends,
                  int threads, bool portable) {
  require_size(size);
  const EditLimits limits = as_limits(most);
  require(count <= length(guess) * kLeafSize, "the guess is too short");
  const HostSearch search(as_tables(reference, shifters, terms, patterns), limits, portable);
  const i64 total = length(std::get<0>(probes));
  std::apply([&](const auto&... field) { require((... && (length(field) == total)), "ragged"); },
             probes);
  require(length(ends) == 2 * total, "each probe needs a head and a tail");
  const i64 *nodes = std::get<0>(probes).data(), *left = std::get<2>(probes).data(),
            *right = std::get<3>(probes).data();
  const u32* syndromes = std::get<1>(probes).data();
  const u8 *left_effort = std::get<4>(probes).data(), *right_effort = std::get<5>(probes).data();
  const auto inside = [&](i64 start, int effort) {
    return effort == kNone ||
           (start >= kMargin && start <= length(reference) * kLeafSize - size - kMargin);
  };

  parallel_for(total, greater(16, (1 << 15) / size), threads, [&](i64 begin, i64 end) {
    for (i64 i = begin; i < end; ++i) {
      require(nodes[i] >= 0 && nodes[i] < ceil_div(count, size), "no such node");
      require(inside(left[i], left_effort[i]) && inside(right[i], right_effort[i]),
              "a probe leaves the reference");
      if (i + 1 < end) {
        search.prefetch(left[i + 1], left_effort[i + 1], size);
        search.prefetch(right[i + 1], right_effort[i + 1], size);
      }
      const i64 start = nodes[i] * size;
      const Match match = search.into(guess.data() + start / kLeafSize, syndromes[i],
                                      int(lesser<i64>(size, count - start)), left[i],
                                      left_effort[i], right[i], right_effort[i]);
      ends.data()[i] = match.head;
      ends.data()[total + i] = match.tail;
    }
  });
}

}  // namespace

NB_MODULE(tree, m) {
  using nb::arg;
  m.def("analyse", analyse, arg(), arg(), arg().noconvert(), arg(), arg(), WithoutGil());
  m.def("split", split, arg(), arg(), arg(), arg().noconvert(), arg(), arg(), WithoutGil());
  m.def("predict", predict, arg(), arg(), arg(), arg().noconvert(), arg(), arg(), WithoutGil());
  m.def("scan", scan, arg(), arg(), arg(), arg(), arg(), arg(), arg(), arg().noconvert(), arg(),
        arg(), WithoutGil());
  m.def("search", search_nodes, arg(), arg().noconvert(), arg(), arg(), arg(), arg(), arg(), arg(),
        arg(), arg().noconvert(), arg(), arg(), WithoutGil());
  bind_seeds(m);
  bind_rounds(m);
}

}  // namespace gpucomp::tree
