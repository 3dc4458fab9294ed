// Seeds and copies on the host.
#include <utility>

#include "../common/parallel.hpp"
#include "copies.hpp"
#include "tables.hpp"

namespace gpucomp::tree {
namespace {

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

void bind_seeds(nb::module_& m) {
  using nb::arg;
  m.def("sample", sample, WithoutGil());
  m.def("contexts", contexts, arg(), arg(), arg(), arg().noconvert(), WithoutGil());
  m.def("find_copies", find_copies, WithoutGil());
  m.def("make_copies", make_copies, arg().noconvert(), arg(), WithoutGil());
}

}  // namespace gpucomp::tree
