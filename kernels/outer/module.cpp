// Bindings of the outer code's kernels. Every length and point is checked here.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <functional>
#include <string_view>

#include "../common/binding.hpp"
#include "kernels.hpp"
#include "span_caster.hpp"

namespace gpucomp::outer {
namespace {

class Kernels {
 public:
  Kernels(u64 modulus, std::string_view engine, int threads)
      : field_(modulus), engine_(engine_named(engine, field_.bits)), threads_(threads) {
    require(threads >= 1, "threads must be at least 1");
  }

  void multiply(In left, In right, Out out) const {
    require(left.size == out.size && right.size == out.size, "the lengths differ");
    context().multiply(out.data, left.data, right.data, out.size);
  }

  void divide(In left, In right, Out out) const {
    require(left.size == out.size && right.size == out.size, "the lengths differ");
    outer::divide(context(), left, right, out);
  }

  void syndromes(In vector, Out out) const {
    require(out.size <= vector.size, "there are more syndromes than symbols");
    outer::syndromes(context(), fitting(vector), out);
  }

  void from_syndromes(In syndromes, Out out) const {
    require(out.size == syndromes.size, "the lengths differ");
    outer::from_syndromes(context(), fitting(syndromes), out);
  }

  void evaluate(In polynomial, Out out) const {
    outer::evaluate(context(), fitting(polynomial), fitting(out));
  }

  void evaluate_at(In polynomial, Points points, Out out) const {
    require(out.size == points.size, "the lengths differ");
    outer::evaluate_at(context(), fitting(polynomial), increasing(points), out);
  }

  nb::bytes roots(In polynomial, i64 count) const {
    require(0 <= count && count <= field_.order(), "the field has too few points");
    return as_bytes(outer::roots(context(), fitting(polynomial), count));
  }

  void derivative(In polynomial, Out out) const {
    require(out.size == polynomial.size, "the lengths differ");
    outer::derivative(context(), fitting(polynomial), out);
  }

  void vanishing(Points points, Out out) const {
    require(out.size == points.size + 1, "n roots need n + 1 coefficients");
    outer::vanishing(context(), increasing(points), fitting(out));
  }

  void welch_berlekamp(In y, In u, Out out) const {
    require(y.size == u.size, "the lengths differ");
    require(out.size == y.size + 1, "n points need n + 1 coefficients");
    outer::welch_berlekamp(context(), y, u, fitting(out));
  }

  std::optional<nb::bytes> repair(Out symbols, Points erased, In parity, i64 spare) const {
    require(parity.size < symbols.size, "a repair takes less than all the parity");
    require(0 <= spare && spare <= parity.size, "there are not so many spare syndromes");
    require(erased.size == 0 || erased.end()[-1] < symbols.size, "an erasure is past the symbols");
    const auto errors =
        outer::repair(context(), fitting(symbols), increasing(erased), parity, spare);
    if (!errors) return std::nullopt;
    return as_bytes(*errors);
  }

 private:
  Context context() const { return {field_, engine_, threads_}; }

  template <class T>
  Span<T> fitting(Span<T> array) const {
    require(array.size <= field_.order(), "the field has too few points");
    return array;
  }

  Points increasing(Points points) const {
    require(std::adjacent_find(points.data, points.end(), std::greater_equal<>()) == points.end(),
            "the points must increase");
    require(points.size == 0 || (points.data[0] >= 0 && points.end()[-1] < field_.order()),
            "a point is outside the field");
    return points;
  }

  const Field field_;
  const Engine engine_;
  const int threads_;
};

}  // namespace

NB_MODULE(outer, module) {
  using namespace nb::literals;
  module.def("engines", engine_names);
  nb::set_leak_warnings(false);  // a back end keeps its fields until the process ends
  nb::class_<Kernels>(module, "Kernels")
      .def(nb::init<u64, std::string_view, int>(), "modulus"_a, "engine"_a, "threads"_a)
      .def("multiply", &Kernels::multiply, "left"_a, "right"_a, "out"_a, WithoutGil())
      .def("divide", &Kernels::divide, "left"_a, "right"_a, "out"_a, WithoutGil())
      .def("syndromes", &Kernels::syndromes, "vector"_a, "out"_a, WithoutGil())
      .def("from_syndromes", &Kernels::from_syndromes, "syndromes"_a, "out"_a, WithoutGil())
      .def("evaluate", &Kernels::evaluate, "polynomial"_a, "out"_a, WithoutGil())
      .def("evaluate_at", &Kernels::evaluate_at, "polynomial"_a, "points"_a, "out"_a, WithoutGil())
      .def("roots", &Kernels::roots, "polynomial"_a, "count"_a, WithoutGil())
      .def("derivative", &Kernels::derivative, "polynomial"_a, "out"_a, WithoutGil())
      .def("vanishing", &Kernels::vanishing, "points"_a, "out"_a, WithoutGil())
      .def("welch_berlekamp", &Kernels::welch_berlekamp, "y"_a, "u"_a, "out"_a, WithoutGil())
      .def("repair", &Kernels::repair, "symbols"_a, "erased"_a, "parity"_a, "spare"_a,
           WithoutGil());
}

}  // namespace gpucomp::outer
