// The decoder of gpucomp/codes/outer/on_numpy.py in one call. That file is the plain twin, and has
// the reasons for each step.
#include <algorithm>

#include "buffer.hpp"
#include "kernels.hpp"

namespace gpucomp::outer {
namespace {

using Vector = std::vector<u32>;

constexpr i64 kFirstTry = 32, kGrowth = 4;

i64 size_of(const Vector& vector) { return i64(vector.size()); }
In in(const Vector& vector) { return {vector.data(), size_of(vector)}; }
Points points(const std::vector<i64>& list) { return {list.data(), i64(list.size())}; }

bool is_zero(const Vector& vector) {
  return std::all_of(vector.begin(), vector.end(), [](u32 value) { return value == 0; });
}

struct Decoder {
  const Context& context;

  template <class Kernel, class... Inputs>
  Vector result(i64 size, Kernel kernel, Inputs... inputs) const {
    Vector out(size);
    kernel(context, inputs..., Out{out.data(), size});
    return out;
  }

  Vector times(Vector left, const Vector& right) const {
    context.multiply(left.data(), left.data(), right.data(), size_of(left));
    return left;
  }

  Vector scaled(const Vector& known, const Vector& polynomial) const {
    const i64 count = size_of(known), degree = size_of(polynomial) - 1;
    if (degree == 0) return known;
    const Vector y =
        times(result(count, from_syndromes, in(known)), result(count, evaluate, in(polynomial)));
    return result(count - degree, syndromes, in(y));
  }

  Vector solve_key_equation(const Vector& known, i64 count) const {
    Vector last(count);
    last.back() = 1;
    const Vector y = result(count, from_syndromes, In{known.data(), count});
    const Vector u = result(count, from_syndromes, in(last));
    Vector sigma = result(count + 1, welch_berlekamp, in(y), in(u));
    while (!sigma.empty() && sigma.back() == 0) sigma.pop_back();
    return sigma;
  }

  // Empty if there is none.
  Vector error_locator(const Vector& known, i64 radius) const {
    if (is_zero(known)) return {1};
    if (radius == 0) return {};
    for (i64 count = kFirstTry;; count *= kGrowth) {
      const bool is_last = count * kGrowth > radius;
      const Vector sigma = solve_key_equation(known, is_last ? 2 * radius : count);
      const i64 longest = is_last ? radius + 1 : count / 2;
      if (!sigma.empty() && size_of(sigma) <= longest && is_zero(scaled(known, sigma)))
        return sigma;
      if (is_last) return {};
    }
  }

  Vector forney(const Vector& known, const Vector& gamma, const Vector& sigma, Points roots) const {
    const i64 degree = roots.size, size = i64(2) << floor_log2(degree);
    const auto values = [&](const Vector& polynomial) {
      return result(size, evaluate, in(polynomial));
    };
    const auto interpolate = [&](const Vector& vector) {
      Vector polynomial = result(size, syndromes, in(vector));
      std::reverse(polynomial.begin(), polynomial.end());
      return polynomial;
    };
    const auto slope_of = [&](const Vector& polynomial) {
      return result(size, derivative, in(polynomial));
    };

    Vector s(size);
    std::reverse_copy(known.begin(), known.begin() + degree, s.end() - degree);
    const Vector y = values(s), locator = times(values(gamma), values(sigma));
    Vector slope = slope_of(interpolate(locator));
    slope.resize(degree);
    Vector omega = values(slope_of(interpolate(times(locator, y))));
    add(omega.data(), times(values(slope), y).data(), size);
    add(omega.data(), times(locator, values(slope_of(s))).data(), size);
    omega = interpolate(omega);
    omega.resize(degree);
    return result(degree, divide, in(result(degree, evaluate_at, in(omega), roots)),
                  in(result(degree, evaluate_at, in(slope), roots)));
  }
};

}  // namespace

std::optional<std::vector<i64>> repair(const Context& context, Out symbols, Points erased,
                                       In parity, i64 spare) {
  if (parity.size < erased.size + spare) return {};
  const Decoder decoder{context};
  for (const i64* at = erased.data; at != erased.end(); ++at) symbols.data[*at] = 0;
  Vector known = decoder.result(parity.size, syndromes, In{symbols.data, symbols.size});
  add(known.data(), parity.data, parity.size);
  std::vector<i64> errors;
  if (is_zero(known)) return errors;

  const Vector gamma = decoder.result(erased.size + 1, vanishing, erased);
  const Vector sigma =
      decoder.error_locator(decoder.scaled(known, gamma), (parity.size - erased.size - spare) / 2);
  if (sigma.empty()) return {};
  if (sigma.size() > 1) errors = roots(context, in(sigma), symbols.size);
  std::vector<i64> wrong;
  std::set_union(erased.data, erased.end(), errors.begin(), errors.end(),
                 std::back_inserter(wrong));
  if (wrong.empty() || i64(wrong.size()) != erased.size + size_of(sigma) - 1) return {};

  const Vector values = decoder.forney(known, gamma, sigma, points(wrong));
  for (size_t i = 0; i < wrong.size(); ++i) symbols.data[wrong[i]] ^= values[i];
  return errors;
}

}  // namespace gpucomp::outer
