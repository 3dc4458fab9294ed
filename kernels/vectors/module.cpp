// gpucomp._native.vectors: the walk of ball.cuh, on threads.
#include <atomic>
#include <cstring>
#include <vector>

#include "../common/binding.hpp"
#include "../common/parallel.hpp"
#include "../common/simd.hpp"
#include "ball.cuh"

namespace gpucomp::ball {
namespace {

constexpr i64 kGrain = 1 << 20;
constexpr i64 kMaxCandidates = i64(1) << kMaxRadius;

template <class Columns>
GPUCOMP_FN i64 walk(const Balls& balls, i64 begin, i64 end) {
  Columns groups[kMaxLength / Columns::kLanes] = {};
  std::memcpy(groups, balls.columns, balls.length * sizeof(u32));
  u16 ones[kMaxRadius + 1];
  return Walk<Columns, 1>(balls, groups, ones).first_match(begin, end);
}

i64 walk_portable(const Balls& balls, i64 begin, i64 end) {
  return walk<Group<4>>(balls, begin, end);
}

#if GPUCOMP_X86
// Wide enough that most sweeps take one group, whose branch the processor then predicts.
struct alignas(32) Avx2Group {
  static constexpr int kLanes = 32;
  u32 lanes[kLanes];

  GPUCOMP_AVX2 bool holds(u32 wanted) const {
    __m256i found = _mm256_setzero_si256();
    for (int lane = 0; lane < kLanes; lane += 8) {
      found |= _mm256_cmpeq_epi32(load_256(lanes + lane), _mm256_set1_epi32(wanted));
    }
    return _mm256_movemask_epi8(found);
  }
};

GPUCOMP_AVX2 i64 walk_avx2(const Balls& balls, i64 begin, i64 end) {
  return walk<Avx2Group>(balls, begin, end);
}
#endif

auto choose_walk([[maybe_unused]] bool portable) {
#if GPUCOMP_X86
  if (use_avx2(portable)) return walk_avx2;
#endif
  return walk_portable;
}

// Pascal's triangle as Balls::binomials holds it.
std::vector<i64> binomial_table(int length, int radius) {
  const int row = length + 1;
  std::vector<i64> table((radius + 1) * row);
  std::fill_n(table.begin(), row, 1);
  for (int weight = 1; weight <= radius; ++weight) {
    for (int at = weight * row + 1; at < (weight + 1) * row; ++at) {
      table[at] = table[at - 1] + table[at - 1 - row];
      require(table[at] < kMaxCandidates, "the ball is too large");
    }
  }
  return table;
}

// The first match in [begin, end), or `end`.
i64 first_match(Input<u32> columns, int radius, Input<u32> targets, Input<i64> skipped, i64 begin,
                i64 end, int threads, bool portable) {
  require(columns.ndim() == 2 && columns.size() > 0 && columns.shape(0) <= kMaxLength &&
              columns.shape(1) <= kMaxLength,
          "the columns must be a matrix of at most 4096 by 4096 words");
  const int words = int(columns.shape(0)), bits = int(columns.shape(1));
  require(0 <= radius && radius <= lesser(bits, kMaxRadius), "the radius is out of range");
  require(length(targets) == length(skipped) * words, "each ball needs one target and one skip");

  const std::vector<i64> binomials = binomial_table(bits, radius);
  Balls balls{columns.data(), targets.data(), skipped.data(), binomials.data(), 0, bits, words};
  for (int weight = 0; weight <= radius; ++weight) balls.size += balls.choose(bits, weight);
  require(length(skipped) <= kMaxCandidates / balls.size, "there are too many candidates");
  require(0 <= begin && begin <= end && end <= length(skipped) * balls.size,
          "the range is outside the balls");

  const auto walk_range = choose_walk(portable);
  std::atomic<i64> first{end};
  parallel_for(end - begin, kGrain, threads, [&](i64 from, i64 to) {
    i64 known = first;
    if (known < begin + from) return;
    const i64 match = walk_range(balls, begin + from, begin + to);
    if (match == begin + to) return;
    while (match < known && !first.compare_exchange_weak(known, match)) {
    }
  });
  return first;
}

}  // namespace
}  // namespace gpucomp::ball

NB_MODULE(vectors, m) { m.def("first_match", gpucomp::ball::first_match, gpucomp::WithoutGil()); }
