// gpucomp._native.inner: the functions of inner.cuh, trellis.cuh and bch.cuh, on threads.
#include <algorithm>
#include <vector>

#include "../common/binding.hpp"
#include "../common/parallel.hpp"
#include "bch.cuh"
#include "teams.hpp"
#include "tiles.hpp"
#include "trellis.cuh"

namespace gpucomp::inner {
namespace {

constexpr i64 kSymbolGrain = 1 << 18;  // a multiple of 32, so that each range starts on a word
constexpr i64 kGrainBits = 1 << 21;
constexpr i64 kTrellisGrain = 1 << 20;  // in branches
constexpr i64 kAlgebraGrain = 512;

void pack(Input<u32> symbols, int bits, Output<u32> words, int threads) {
  require(1 <= bits && bits <= 32, "a symbol has 1 to 32 bits");
  require(length(words) == ceil_div(length(symbols) * bits, 32), "the words do not fit");
  parallel_for(length(symbols), kSymbolGrain, threads, [&, bits](i64 begin, i64 end) {
    const u32* const from = symbols.data();
    u32* to = words.data() + begin * bits / 32;
    u64 pending = 0;
    int held = 0;
    for (i64 i = begin; i < end; ++i) {
      pending |= u64(from[i] & low_bits(bits)) << held;
      *to = u32(pending);
      held += bits;
      to += held >> 5;
      pending >>= held & 32;
      held &= 31;
    }
    if (held) *to = u32(pending);
  });
}

void unpack(Input<u32> words, int bits, Output<u32> symbols, int threads) {
  require(1 <= bits && bits <= 32, "a symbol has 1 to 32 bits");
  parallel_for(length(symbols), kSymbolGrain, threads, [&](i64 begin, i64 end) {
    const Bits from{words.data(), length(words)};
    const i64 step = bits;
    const u32 mask = low_bits(bits);
    u32* const to = symbols.data();
    for (i64 i = begin; i < end; ++i) to[i] = from.at(i * step) & mask;
  });
}

// The words in a sub-block, of an array of shape (tiles, W, kTile).
template <class Array>
int planes_in(const Array& tiles) {
  require(tiles.ndim() == 3 && tiles.shape(1) >= 1 && tiles.shape(1) <= kMaxPlanes &&
              tiles.shape(2) == kTile,
          "syndromes must be in tiles");
  return int(tiles.shape(1));
}

// The bits in a sub-block, of a matrix of shape (k, W).
int block_in(const Input<u32>& columns, int planes) {
  require(columns.ndim() == 2 && i64(columns.shape(1)) == planes && columns.shape(0) >= 1 &&
              i64(columns.shape(0)) <= 32 * planes,
          "the matrix does not match the syndromes");
  return int(columns.shape(0));
}

i64 tile_grain(int planes) { return kGrainBits / (32 * planes * kTile); }

void syndromes(Input<u32> words, Input<u32> nibbles, int block, Output<u32> given, int threads,
               bool portable) {
  const int planes = planes_in(given), table_words = planes * kNibbleWords;
  require(1 <= block && block <= kMaxBlock && planes_of(block) == planes &&
              length(nibbles) == planes * table_words,
          "the tables do not match the syndromes");
  const auto take_plane = choose_plane(portable);
  parallel_for(given.shape(0), tile_grain(planes), threads, [&](i64 begin, i64 end) {
    Tile tile;
    for (i64 t = begin; t < end; ++t) {
      tile.load({words.data(), length(words)}, t, block);
      for (int p = 0; p < planes; ++p) {
        u32* const out = given.data() + (t * planes + p) * kTile;
        take_plane(nibbles.data() + p * table_words, p, planes, tile, out);
      }
    }
  });
}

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

// Changes past the end of `words` are dropped. A tile starts on a word, so threads share none.
void restore_words(Output<u32> words, Input<u32> differences, Input<u32> inverse, int threads) {
  const int planes = planes_in(differences), block = block_in(inverse, planes);
  require(planes_of(block) == planes, "the matrix does not match the syndromes");
  const auto flip = [&](i64 word, u32 bits) {
    if (word < length(words)) words.data()[word] ^= bits;
  };
  parallel_for(differences.shape(0), tile_grain(planes), threads, [&](i64 begin, i64 end) {
    Vectors vectors;
    for (i64 index = begin * kTile; index < end * kTile; ++index) {
      if (differs(differences.data() + place_of(index, planes), planes)) {
        restore(Solo{}, inverse.data(), block, differences.data(), index, vectors, flip);
      }
    }
  });
}

}  // namespace
}  // namespace gpucomp::inner

NB_MODULE(hamming, m) {
  using namespace gpucomp;
  using namespace gpucomp::inner;
  const auto in = nb::arg();
  const auto out = nb::arg().noconvert();
  m.def("pack", pack, in, in, out, in, WithoutGil());
  m.def("unpack", unpack, in, in, out, in, WithoutGil());
  m.def("syndromes", syndromes, in, in, in, out, in, in, WithoutGil());
  m.def("decode_trellis", decode_trellis, out, in, in, in, in, in, in, in, in, out, in, in,
        WithoutGil());
  m.def("decode_bch", decode_bch, out, in, in, in, in, in, in, in, in, out, in, WithoutGil());
  m.def("restore", restore_words, out, in, in, in, WithoutGil());
}
