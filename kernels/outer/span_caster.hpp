// Arrays reach the kernels through Python's buffer protocol. nb::ndarray goes through DLPack, which
// costs more than the whole outer code of a viral genome.
#pragma once

#include <nanobind/nanobind.h>

#include <cstdint>
#include <cstring>
#include <type_traits>

#include "kernels.hpp"

namespace nanobind::detail {

// Accepts only a contiguous, aligned array of T, and holds it until the call returns.
template <class T>
struct type_caster<gpucomp::outer::Span<T>> {
  NB_TYPE_CASTER(gpucomp::outer::Span<T>, const_name("numpy.ndarray"))

  type_caster() = default;
  type_caster(const type_caster&) = delete;
  ~type_caster() { PyBuffer_Release(&view_); }

  bool from_python(handle source, uint32_t, cleanup_list*) noexcept {
    const int access = std::is_const_v<T> ? PyBUF_SIMPLE : PyBUF_WRITABLE;
    if (PyObject_GetBuffer(source.ptr(), &view_, access | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) != 0) {
      PyErr_Clear();
      return false;
    }
    value = {static_cast<T*>(view_.buf), view_.len / Py_ssize_t(sizeof(T))};
    const char* code = view_.format + (view_.format[0] == (PY_LITTLE_ENDIAN ? '<' : '>'));
    const char* codes = std::is_signed_v<T> ? "ilq" : "ILQ";
    return view_.itemsize == sizeof(T) && std::strchr(codes, *code) != nullptr &&
           (value.size == 0 || reinterpret_cast<uintptr_t>(view_.buf) % alignof(T) == 0);
  }

 private:
  Py_buffer view_{};
};

}  // namespace nanobind::detail
