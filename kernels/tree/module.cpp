// The tree scheme's kernels on the host.
#include <nanobind/stl/array.h>
#include <nanobind/stl/tuple.h>

#include <array>
#include <cstring>
#include <tuple>
#include <utility>

#include "../common/binding.hpp"
#include "../common/parallel.hpp"
#include "copies.hpp"
#include "scan.hpp"

namespace gpucomp::tree {
namespace {

using SetArrays = std::tuple<Input<u32>, Input<u32>, Input<u32>>;
using PatternArrays = std::tuple<SetArrays, Input<u32>, int>;
using ProbeArrays =
    std::tuple<Input<i64>, Input<u32>, Input<i64>, Input<i64>, Input<u8>, Input<u8>>;

constexpr i64 kWordGrain = 1 << 17;

// A numpy table seen as `count` structs.
template <class T>
const T* as(const Input<u32>& table, i64 count) {
  require(table.nbytes() == count * sizeof(T), "a table has the wrong size");
  return reinterpret_cast<const T*>(table.data());
}

const Terms* as_terms(const Input<u32>& table) {
  return as<Terms>(table, kTopSize + 2 * kMaxShift);
}

SyndromeSet as_set(const SetArrays& arrays) {
  const auto& [keys, sieve, first] = arrays;
  const i64 buckets = length(sieve);
  require(buckets >= 2 && popcount(u32(buckets)) == 1 && length(first) == buckets + 1 &&
              first.data()[buckets] == keys.size(),
          "a syndrome set is inconsistent");
  return {keys.data(), sieve.data(), first.data(), 33 - bit_length(u32(buckets))};
}

Patterns as_patterns(const PatternArrays& arrays) {
  const auto& [syndromes, edits, ignored] = arrays;
  require(edits.size() == std::get<0>(syndromes).size(), "each pattern needs its edits");
  return {as_set(syndromes), edits.data()};
}

void require_size(int size) {
  require(size >= kLeafSize && size <= kTopSize && popcount(size) == 1, "no node has this size");
}

// Writes the levels one after the other, from the top. Each top node is folded on its own, in
// cache.
void analyse(Input<u32> words, Input<u32> level_shifters, Output<u32> symbols, int threads) {
  const Shifter* shifters = as<Shifter>(level_shifters, kLevels - 1);
  const i64 count = length(words), tops = ceil_div(count, kTopWords);
  require(length(symbols) == count, "the tree has one symbol a word");
  u32* levels[kLevels] = {symbols.data(), symbols.data() + tops};
  for (int level = 2; level < kLevels; ++level) {
    levels[level] = symbols.data() + ceil_div(count, kTopWords >> (level - 1));
  }
  parallel_for(tops, kWordGrain / kTopWords, threads, [&](i64 begin, i64 end) {
    u32 parents[kTopWords / 2];
    for (i64 top = begin; top < end; ++top) {
      const u32* nodes = words.data() + top * kTopWords;
      int held = int(lesser<i64>(kTopWords, count - top * kTopWords));
      for (int level = kLevels - 1; level > 0; --level) {
        const Shifter& shift = shifters[level - 1];
        u32* rights = levels[level] + (top << (level - 1));
        for (int j = 0; j < held / 2; ++j) {
          const u32 left = nodes[2 * j], right = nodes[2 * j + 1];
          rights[j] = right;
          parents[j] = left ^ shift(right);
        }
        if (held % 2) parents[held / 2] = nodes[held - 1];
        held = (held + 1) / 2;
        nodes = parents;
      }
      levels[0][top] = parents[0];
    }
  });
}

void split(Input<u32> parents, Input<u32> rights, Input<u32> shifter, Output<u32> children,
           int threads) {
  const Shifter& shift = *as<Shifter>(shifter, 1);
  const i64 pairs = length(rights), lone = length(parents) - pairs;
  require((lone == 0 || lone == 1) && length(children) == 2 * pairs + lone, "levels do not fit");
  const u32 *parent = parents.data(), *right = rights.data();
  u32* child = children.data();
  parallel_for(pairs, kWordGrain, threads, [&](i64 begin, i64 end) {
    for (i64 j = begin; j < end; ++j) {
      child[2 * j] = parent[j] ^ shift(right[j]);
      child[2 * j + 1] = right[j];
    }
  });
  if (lone) child[2 * pairs] = parent[pairs];
}

// `guess` is padded with zeros to a whole number of top nodes.
void predict(Input<u32> guess, int size, Input<u32> shifters, Output<u32> rights, int threads) {
  require_size(size);
  const Algebra& algebra = *as<Algebra>(shifters, 1);
  const int words = size / kLeafSize;
  require(2 * length(rights) * words <= length(guess), "the guess is too short");
  u32* right = rights.data();
  parallel_for(length(rights), kWordGrain / words, threads, [&](i64 begin, i64 end) {
    for (i64 j = begin; j < end; ++j) {
      const u32* node = guess.data() + (2 * j + 1) * words;
      u32 syndrome = words == 1 ? node[0] : algebra.by_16(node[words - 1]) ^ node[words - 2];
      for (int i = words - 4; i >= 0; i -= 2) {
        syndrome = algebra.by_32(syndrome) ^ algebra.by_16(node[i + 1]) ^ node[i];
      }
      right[j] = syndrome;
    }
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
                  int threads) {
  require_size(size);
  const EditLimits limits{most[0], most[1], most[2], most[3]};
  require(limits.shift <= kMaxShift && limits.indel <= kMaxShift && limits.free >= 0 &&
              limits.free <= 8,
          "the edit limits are too large");
  require(count <= length(guess) * kLeafSize, "the guess is too short");
  const SearchTables tables{reference.data(),         as<Algebra>(shifters, 1),
                            as_terms(terms),          as_patterns(patterns[0]),
                            as_patterns(patterns[1]), as_patterns(patterns[2])};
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
      const i64 start = nodes[i] * size;
      const Node node{tables, syndromes[i], int(lesser<i64>(size, count - start))};
      const Match match = search(node, limits, left[i], left_effort[i], right[i], right_effort[i]);
      ends.data()[i] = match.head;
      ends.data()[total + i] = match.tail;
      for (int offset = 0; match && offset < node.length; offset += kLeafSize) {
        guess.data()[(start + offset) / kLeafSize] =
            match.word(tables.reference, offset, node.length);
      }
    }
  });
}

template <class Row>
nb::bytes as_bytes(const std::vector<Row>& rows) {
  const nb::gil_scoped_acquire held;
  return nb::bytes(rows.data(), rows.size() * sizeof(Row));
}

Packed as_packed(const Input<u32>& words, i64 count) {
  require(count >= 0 && count <= length(words) * kLeafSize, "there are fewer bases than that");
  return {words.data(), length(words)};
}

nb::bytes sample(Input<u32> words, i64 count, i64 below, int threads) {
  constexpr i64 kGrain = 1 << 22, kBatch = 1 << 13;  // in bases
  const Packed bases = as_packed(words, count);
  std::vector<std::vector<Seed>> parts(ceil_div(count, kGrain));
  parallel_for(count, kGrain, threads, [&](i64 begin, i64 end) {
    for (i64 batch = begin; batch < end; batch += kBatch) {
      // Listing the words that have a motif first keeps an unpredictable branch out of this loop.
      u64 motifs[kBatch / 32 + 1];
      i64 starts[kBatch / 32 + 1], listed = 0;
      u64 next = bases.at(batch);
      for (i64 start = batch; start < lesser(batch + kBatch, end); start += 32) {
        const u64 these = std::exchange(next, bases.at(start + 32));
        starts[listed] = start - kMotifOffset;
        listed += (motifs[listed] = motif_starts(these, next)) != 0;
      }
      for (i64 i = 0; i < listed; ++i) {
        for (u64 left = motifs[i]; left; left &= left - 1) {
          const i64 position = starts[i] + __builtin_ctzll(left) / 2;
          if (position < 0 || position + kSeedSize > count) continue;
          const Seed seed = seed_at(bases, position);
          if (seed.key < below) parts[begin / kGrain].push_back(seed);
        }
      }
    }
  });
  std::vector<Seed> seeds;
  for (const auto& part : parts) seeds.insert(seeds.end(), part.begin(), part.end());
  return as_bytes(seeds);
}

void contexts(Input<u32> words, i64 count, Input<i64> places, Output<u8> out) {
  const Packed bases = as_packed(words, count);
  require(length(out) == length(places), "each seed needs a result");
  for (i64 i = 0; i < length(places); ++i) {
    out.data()[i] = context_of(bases, count, places.data()[i]);
  }
}

nb::bytes find_copies(Input<u32> words, Input<i64> ranges) {
  require(length(words) < 1 << 30, "too many bases to find copies in");
  CopyFinder finder({words.data(), length(words)});
  std::vector<Copy> copies;
  for (i64 i = 0, done = 0; i + 1 < length(ranges); i += 2) {
    const i64 start = ranges.data()[i], stop = ranges.data()[i + 1];
    require(done <= start && start <= stop && stop <= length(words) * kLeafSize, "a bad range");
    finder.find(start, done = stop, copies);
  }
  return as_bytes(copies);
}

void make_copies(Output<u32> words, Input<i64> copies) {
  for (i64 i = 0; i + 3 < length(copies); i += 4) {
    const i64* row = copies.data() + i;
    const Copy copy{row[0], row[1], row[2], row[3]};
    require(0 <= copy.source && copy.source < copy.target && copy.length >= 0 &&
                copy.length <= length(words) * kLeafSize - copy.target &&
                (!copy.reverse || copy.length <= copy.source + 1),
            "a copy is out of bounds");
    make_copy(words.data(), length(words), copy);
  }
}

}  // namespace

NB_MODULE(tree, m) {
  using nb::arg;
  m.def("analyse", analyse, arg(), arg(), arg().noconvert(), arg(), WithoutGil());
  m.def("split", split, arg(), arg(), arg(), arg().noconvert(), arg(), WithoutGil());
  m.def("predict", predict, arg(), arg(), arg(), arg().noconvert(), arg(), WithoutGil());
  m.def("scan", scan, arg(), arg(), arg(), arg(), arg(), arg(), arg(), arg().noconvert(), arg(),
        arg(), WithoutGil());
  m.def("sample", sample, WithoutGil());
  m.def("contexts", contexts, arg(), arg(), arg(), arg().noconvert(), WithoutGil());
  m.def("find_copies", find_copies, WithoutGil());
  m.def("make_copies", make_copies, arg().noconvert(), arg(), WithoutGil());
  m.def("search", search_nodes, arg(), arg().noconvert(), arg(), arg(), arg(), arg(), arg(), arg(),
        arg(), arg().noconvert(), arg(), WithoutGil());
}

}  // namespace gpucomp::tree
