// The outer code's kernels. Their plain twins in gpucomp/codes/outer/ say what each computes.
#pragma once

#include <optional>
#include <vector>

#include "fft.hpp"

namespace gpucomp::outer {

template <class T>
struct Span {
  T* data;
  i64 size;

  T* end() const { return data + size; }
};

using In = Span<const u32>;
using Out = Span<u32>;
using Points = Span<const i64>;

// syndromes.cpp
void syndromes(const Context& context, In vector, Out out);
void from_syndromes(const Context& context, In syndromes, Out out);

// polynomial.cpp
void divide(const Context& context, In left, In right, Out out);
void evaluate(const Context& context, In polynomial, Out out);
void evaluate_at(const Context& context, In polynomial, Points points, Out out);
std::vector<i64> roots(const Context& context, In polynomial, i64 count);
void derivative(const Context& context, In polynomial, Out out);

// locators.cpp
void vanishing(const Context& context, Points points, Out out);
void welch_berlekamp(const Context& context, In y, In u, Out out);

// repair.cpp: `reed_solomon.mend`. Gives the positions of the errors, unless the parity falls
// short.
std::optional<std::vector<i64>> repair(const Context& context, Out symbols, Points erased,
                                       In parity, i64 spare);

}  // namespace gpucomp::outer
