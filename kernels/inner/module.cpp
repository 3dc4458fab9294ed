// gpucomp._native.inner: the decoders of trellis.cuh and bch.cuh, on threads.
#include <algorithm>
#include <vector>

#include "../common/binding.hpp"
#include "../common/parallel.hpp"
#include "bch.cuh"
#include "host.hpp"
#include "trellis.cuh"

namespace gpucomp::inner {
namespace {

constexpr i64 kTrellisGrain = 1 << 20;  // in branches
constexpr i64 kAlgebraGrain = 512;

Search checked_search(const Output<u32>& differences, const Input<i64>& indices,
                      const Input<u32>& columns, int known, int radius,
                      const Output<bool>& solved) {
  const int planes = planes_in(differences), block = block_in(columns, planes);
  require(0 <= known && known <= block && radius >= 0, "the search is out of range");
  require(length(solved) == length(indices), "each index needs one flag");
  i64 least = 0;
  for (i64 item = 0; item < length(indices); ++item) {
    const i64 index = indices.data()[item];
    require(least <= index && index < length(differences) / planes,
            "indices must increase and lie within the syndromes");
    least = index + 1;
  }
  return {columns.data(), block, planes, known, radius};
}

void decode_trellis(Output<u32> differences, Input<i64> indices, Input<u32> columns, int known,
                    int radius, Input<u32> flips, Input<u32> closes, Input<u32> targets,
                    int state_bits, Output<bool> solved, int threads, bool portable) {
  const Search search = checked_search(differences, indices, columns, known, radius, solved);
  require(0 <= state_bits && state_bits <= kMaxStateBits, "the trellis has too many states");
  require(length(flips) == search.block && length(closes) == search.block &&
              length(targets) == length(columns),
          "the trellis does not match the matrix");
  const Trellis trellis{flips.data(), closes.data(), targets.data(), 1 << state_bits};
  for (int i = 0; i < search.block; ++i) {
    require((trellis.flips[i] | trellis.closes[i]) >> state_bits == 0, "a branch has no state");
  }
  const i64 grain = ceil_div(kTrellisGrain, i64(search.block) * trellis.states);
  parallel_for(length(indices), grain, threads, [&](i64 begin, i64 end) {
    Vectors vectors;
    std::vector<u16> weights(2 * trellis.states);
    std::vector<u32> choices(i64(search.block) * planes_of(trellis.states));
    for (i64 item = begin; item < end; ++item) {
      u32* const stored = differences.data() + place_of(indices.data()[item], search.planes);
      solved.data()[item] = with_team(portable, [&](const auto& team) {
        return guess_by_trellis(team, search, trellis, stored, vectors, weights.data(),
                                choices.data());
      });
    }
  });
}

void decode_bch(Output<u32> differences, Input<i64> indices, Input<u32> columns, int known,
                int radius, Input<u32> inverse, Input<u16> powers, Input<u16> logs, int sums,
                Output<bool> solved, int threads) {
  const Search search = checked_search(differences, indices, columns, known, radius, solved);
  require(
      block_in(inverse, search.planes) == search.block && planes_of(search.block) == search.planes,
      "the matrices do not match");
  const i64 order = length(powers);
  require(length(logs) == order + 1 && (order & (order + 1)) == 0 && order < kMaxBlock &&
              search.block <= order + 1 && order > 0,
          "the field does not match the matrix");
  require(*std::max_element(powers.data(), powers.data() + order) <= order &&
              *std::max_element(logs.data(), logs.data() + order + 1) < order,
          "the field's tables are out of range");
  require(0 <= sums && sums <= order / 2, "there are too many power sums");
  const Bch code{{powers.data(), logs.data(), int(order)}, inverse.data(), sums};
  parallel_for(length(indices), kAlgebraGrain, threads, [&](i64 begin, i64 end) {
    Vectors vectors;
    Algebra algebra;
    for (i64 item = begin; item < end; ++item) {
      u32* const stored = differences.data() + place_of(indices.data()[item], search.planes);
      solved.data()[item] = guess_by_algebra(Solo{}, search, code, stored, vectors, algebra);
    }
  });
}

}  // namespace
}  // namespace gpucomp::inner

NB_MODULE(inner, m) {
  using namespace gpucomp;
  using namespace gpucomp::inner;
  const auto in = nb::arg();
  const auto out = nb::arg().noconvert();
  m.def("decode_trellis", decode_trellis, out, in, in, in, in, in, in, in, in, out, in, in,
        WithoutGil());
  m.def("decode_bch", decode_bch, out, in, in, in, in, in, in, in, in, out, in, WithoutGil());
}
