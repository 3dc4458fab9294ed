// What every extension module needs: array types and argument checks.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <stdexcept>
#include <vector>

#include "common.cuh"

namespace gpucomp {

namespace nb = nanobind;

template <class T>
using Input = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;

// Python allocates every result. Bind these with .noconvert(), or a copy would take the writes.
template <class T>
using Output = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

using WithoutGil = nb::call_guard<nb::gil_scoped_release>;

template <class Array>
i64 length(const Array& array) {
  return i64(array.size());
}

// A result whose length Python cannot know. It may be made in a call that is WithoutGil.
template <class Row>
nb::bytes as_bytes(const std::vector<Row>& rows) {
  const nb::gil_scoped_acquire held;
  return nb::bytes(rows.data(), rows.size() * sizeof(Row));
}

// A failed check is a ValueError in Python, never a stray access.
inline void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(what);
}

}  // namespace gpucomp
