// gpucomp._native.hamming: the functions of blocks.cuh, and the packing of symbols, on threads.
#include "../common/binding.hpp"
#include "../common/parallel.hpp"
#include "../inner/host.hpp"
#include "tiles.hpp"

namespace gpucomp::hamming {
namespace {

constexpr i64 kSymbolGrain = 1 << 18;  // a multiple of 32, so that each range starts on a word
constexpr i64 kGrainBits = 1 << 21;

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
}  // namespace gpucomp::hamming

NB_MODULE(hamming, m) {
  using namespace gpucomp;
  using namespace gpucomp::hamming;
  const auto in = nb::arg();
  const auto out = nb::arg().noconvert();
  m.def("pack", pack, in, in, out, in, WithoutGil());
  m.def("unpack", unpack, in, in, out, in, WithoutGil());
  m.def("syndromes", syndromes, in, in, in, out, in, in, WithoutGil());
  m.def("restore", restore_words, out, in, in, in, WithoutGil());
}
