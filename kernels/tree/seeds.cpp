// Seeds and copies on the host.
#include <cstring>

#include "../common/parallel.hpp"
#include "../common/simd.hpp"
#include "copies.hpp"
#include "tables.hpp"

namespace gpucomp::tree {
namespace {

Packed as_packed(const Input<u32>& words, i64 count) {
  require(count >= 0 && count <= length(words) * kLeafSize, "there are fewer bases than that");
  return {words.data(), length(words)};
}

// Appends the seeds whose motifs start from `begin`, a multiple of 32, up to `end`. Each pass is a
// loop of its own, so that the first is vectorised and no branch depends on the bases.
GPUCOMP_FN void sample_range(Packed bases, i64 count, i64 below, i64 begin, i64 end,
                             std::vector<Seed>& seeds) {
  constexpr int kBatch = 128;  // words of 32 bases
  for (i64 start = begin; start < end; start += 32 * kBatch) {
    const int held = int(lesser<i64>(kBatch, ceil_div(end - start, 32)));
    u64 words[kBatch + 1], motifs[kBatch];
    words[held - 1] = words[held] = 0;
    std::memcpy(words, bases.words + start / kLeafSize,
                4 * lesser<i64>(2 * held + 2, bases.length - start / kLeafSize));
    for (int i = 0; i < held; ++i) motifs[i] = motif_starts(words[i], words[i + 1]);

    int with_motifs[kBatch], listed = 0;
    for (int i = 0; i < held; ++i) {
      with_motifs[listed] = i;
      words[listed] = motifs[i];
      listed += motifs[i] != 0;
    }

    int offsets[16 * kBatch], found = 0;  // motifs cannot start at neighbouring bases
    for (int k = 0; k < listed;) {
      const u64 left = words[k];
      offsets[found++] = 32 * with_motifs[k] + __builtin_ctzll(left) / 2;
      k += (words[k] = left & (left - 1)) == 0;
    }

    Seed kept[16 * kBatch];
    int keeping = 0;
    for (int k = 0; k < found; ++k) {
      const i64 position = start + offsets[k] - kMotifOffset;
      if (position < 0 || position + kSeedSize > count) continue;
      kept[keeping] = seed_at(bases, position);
      keeping += kept[keeping].key < below;
    }
    seeds.insert(seeds.end(), kept, kept + keeping);
  }
}

#if GPUCOMP_X86
GPUCOMP_AVX2 void sample_range_avx2(Packed bases, i64 count, i64 below, i64 begin, i64 end,
                                    std::vector<Seed>& seeds) {
  sample_range(bases, count, below, begin, end, seeds);
}
#endif

nb::bytes sample(Input<u32> words, i64 count, i64 below, int threads,
                 [[maybe_unused]] bool portable) {
  constexpr i64 kGrain = 1 << 22;  // in bases
  const Packed bases = as_packed(words, count);
  std::vector<std::vector<Seed>> parts(ceil_div(count, kGrain));
  parallel_for(count, kGrain, threads, [&](i64 begin, i64 end) {
    std::vector<Seed>& part = parts[begin / kGrain];
#if GPUCOMP_X86
    if (use_avx2(portable)) return sample_range_avx2(bases, count, below, begin, end, part);
#endif
    sample_range(bases, count, below, begin, end, part);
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
