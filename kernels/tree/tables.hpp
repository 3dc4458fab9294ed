// The tree's tables, as the bindings get them from numpy.
#pragma once

#include <nanobind/stl/array.h>
#include <nanobind/stl/tuple.h>

#include <array>
#include <tuple>

#include "../common/binding.hpp"
#include "search.cuh"

namespace gpucomp::tree {

using SetArrays = std::tuple<Input<u32>, Input<u32>, Input<u32>>;
using PatternArrays = std::tuple<SetArrays, Input<u32>, int>;

// A numpy table seen as `count` structs.
template <class T>
const T* as(const Input<u32>& table, i64 count) {
  require(table.nbytes() == count * sizeof(T), "a table has the wrong size");
  return reinterpret_cast<const T*>(table.data());
}

inline const Terms* as_terms(const Input<u32>& table) {
  return as<Terms>(table, kTopSize + 2 * kMaxShift);
}

inline SyndromeSet as_set(const SetArrays& arrays) {
  const auto& [keys, sieve, first] = arrays;
  const i64 buckets = length(sieve);
  require(buckets >= 2 && popcount(u32(buckets)) == 1 && length(first) == buckets + 1 &&
              first.data()[buckets] == keys.size(),
          "a syndrome set is inconsistent");
  return {keys.data(), sieve.data(), first.data(), 33 - bit_length(u32(buckets))};
}

inline Patterns as_patterns(const PatternArrays& arrays) {
  const auto& [syndromes, edits, ignored] = arrays;
  require(edits.size() == std::get<0>(syndromes).size(), "each pattern needs its edits");
  return {as_set(syndromes), edits.data()};
}

inline void require_size(int size) {
  require(size >= kLeafSize && size <= kTopSize && popcount(size) == 1, "no node has this size");
}

inline EditLimits as_limits(const std::array<int, 4>& most) {
  const EditLimits limits{most[0], most[1], most[2], most[3]};
  require(limits.shift <= kMaxShift && limits.indel <= kMaxShift && limits.free >= 0 &&
              limits.free <= 8,
          "the edit limits are too large");
  return limits;
}

inline SearchTables as_tables(const Input<u32>& reference, const Input<u32>& shifters,
                              const Input<u32>& terms,
                              const std::array<PatternArrays, 3>& patterns) {
  return {reference.data(),         as<Algebra>(shifters, 1), as_terms(terms),
          as_patterns(patterns[0]), as_patterns(patterns[1]), as_patterns(patterns[2])};
}

// Each of these files adds its own functions to the module.
void bind_seeds(nb::module_& m);
void bind_rounds(nb::module_& m);

}  // namespace gpucomp::tree
