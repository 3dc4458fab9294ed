// Bindings of the receiver's store and of the descent that searches it.
#include <nanobind/stl/vector.h>

#include "../tree/tables.hpp"
#include "descent.hpp"
#include "pangenome.hpp"

namespace gpucomp::store {
namespace {

constexpr i64 kMostBases = i64(1) << 30;  // so that a position on either strand fits 32 bits

using LevelArrays = std::tuple<std::array<int, 4>, std::array<tree::PatternArrays, 3>>;

// Tables, and the arrays that they point into.
struct OwnedTables {
  OwnedTables(Input<u32> shifters, Input<u32> terms, Input<u32> halves,
              std::array<LevelArrays, tree::kLevels - 1> levels, u64 modulus, bool portable)
      : arrays{shifters, terms, halves},
        levels(levels),
        tables{{},
               tree::as<tree::Shifter>(halves, tree::kLevels - 1),
               outer::Field(modulus),
               outer::engine_named(portable ? "portable" : outer::engine_names()[0], 32),
               portable} {
    require(tables.field.bits == 32, "a symbol has 32 bits");
    for (size_t i = 0; i < levels.size(); ++i) {
      const auto& [limits, patterns] = levels[i];
      tables.levels[i] = {tree::as_tables(terms, shifters, terms, patterns),
                          tree::as_limits(limits)};
    }
  }

  const std::array<Input<u32>, 3> arrays;
  const std::array<LevelArrays, tree::kLevels - 1> levels;
  Tables tables;
};

// Held by value, so that a search can let go of a genome without the interpreter's lock.
struct SharedGenome {
  std::shared_ptr<const Genome> genome;
};

std::vector<i64> positions_in(const Input<i64>& positions, i64 count) {
  std::vector<i64> list(positions.data(), positions.data() + positions.size());
  require(std::is_sorted(list.begin(), list.end()) &&
              (list.empty() || (list.front() >= 0 && list.back() <= count)),
          "positions must be in order, and within the bases");
  return list;
}

void make_genome(SharedGenome* self, Input<u32> words, i64 count, bool is_searched) {
  require(count >= 0 && count <= kMostBases && length(words) >= ceil_div(count, tree::kLeafSize),
          "the words do not hold so many bases");
  new (self) SharedGenome{std::make_shared<Genome>(words.data(), count, is_searched)};
}

// Cutting is most of learning, and needs no lock.
struct CutGenome {
  CutGenome(const SharedGenome& whole, Input<i64> contigs)
      : genome(whole.genome), chunks(genome->chunks(positions_in(contigs, genome->count))) {}

  const std::shared_ptr<const Genome> genome;
  const std::vector<Chunk> chunks;
};

void make_descent(Descent* self, const OwnedTables& tables, std::vector<SharedGenome> relatives,
                  const View& pangenome, int first_scan, int care, Input<u8> trace, i64 count,
                  Input<i64> contigs, Input<i64> gaps) {
  require(count > 0 && count <= kMostBases, "no descent has so many bases");
  require(care >= 0 && care <= int(Care::kExhaustive), "no search takes such care");
  std::vector<Cut> cuts;
  for (const i64 position : positions_in(contigs, count)) cuts.push_back({position, true});
  for (const i64 position : positions_in(gaps, count)) cuts.push_back({position, false});
  std::inplace_merge(cuts.begin(), cuts.begin() + length(contigs), cuts.end(),
                     [](const Cut& a, const Cut& b) { return a.position < b.position; });
  Sources sources{{}, pangenome, first_scan, Care(care), decode(trace.data(), length(trace))};
  for (const SharedGenome& each : relatives) sources.relatives.push_back(each.genome);
  new (self) Descent(tables.tables, std::move(sources), count, std::move(cuts));
}

bool advance(Descent& descent, const std::array<Input<u32>, tree::kLevels>& prefixes) {
  std::array<outer::In, tree::kLevels> parity;
  for (int i = 0; i < tree::kLevels; ++i) parity[i] = {prefixes[i].data(), length(prefixes[i])};
  return descent.advance(parity);
}

// The bases are not copied: the array keeps the strands alive.
nb::tuple save(Pangenome& pangenome) {
  const auto [stretches, view] = pangenome.save();
  const nb::ndarray<nb::numpy, const u8> bases(view.words() + kPad / tree::kLeafSize,
                                               {size_t(view.size / 4)}, nb::cast(view));
  return nb::make_tuple(as_bytes(stretches), bases);
}

void load(Pangenome& pangenome, Input<u32> table, Input<u32> words) {
  const i64 count = length(table) / 2;
  const Stretch* stretches = tree::as<Stretch>(table, count);
  i64 total = 0;
  for (i64 i = 0; i < count; ++i) {
    require(stretches[i].length % kBlock == 0, "a stretch is not whole blocks");
    total += stretches[i].length;
  }
  require(total == length(words) * tree::kLeafSize && total <= kMostBases,
          "the stretches do not add up to the bases");
  pangenome.load(stretches, count, words.data());
}

}  // namespace

NB_MODULE(store, m) {
  nb::set_leak_warnings(false);  // a back end keeps its tables until the process ends
  nb::class_<OwnedTables>(m, "Tables")
      .def(nb::init<Input<u32>, Input<u32>, Input<u32>, std::array<LevelArrays, tree::kLevels - 1>,
                    u64, bool>());
  nb::class_<SharedGenome>(m, "Genome")
      .def("__init__", make_genome, WithoutGil())
      .def_prop_ro("bytes", [](const SharedGenome& self) { return self.genome->bytes(); });
  nb::class_<CutGenome>(m, "CutGenome")
      .def(nb::init<const SharedGenome&, Input<i64>>(), WithoutGil())
      .def_prop_ro("bytes", [](const CutGenome& self) {
        return self.genome->bytes() + self.chunks.capacity() * sizeof(Chunk);
      });
  nb::class_<Pangenome>(m, "Pangenome")
      .def("__init__",
           [](Pangenome* self, i64 most) {
             require(most >= 8 * kSlack && most <= kMostBases, "no pangenome has this limit");
             new (self) Pangenome(most);
           })
      .def(
          "learn",
          [](Pangenome& self, const CutGenome& cut) { self.learn(*cut.genome, cut.chunks); },
          WithoutGil())
      .def("save", save)
      .def("load", load, WithoutGil())
      .def("view", &Pangenome::view, WithoutGil());
  nb::class_<View>(m, "View").def_ro("bases", &View::size);
  nb::class_<Descent>(m, "Descent")
      .def("__init__", make_descent, nb::keep_alive<1, 2>(), WithoutGil())
      .def("advance", advance, WithoutGil())
      .def_prop_ro("needs", &Descent::needs)
      .def("trace", [](const Descent& self) { return as_bytes(encode(self.trace())); })
      .def("bases",
           [](const Descent& self) { return nb::bytes(self.bases(), self.words() * sizeof(u32)); });
}

}  // namespace gpucomp::store
