// Evaluation, differentiation and division.
#include <mutex>

#include "kernels.hpp"
#include "sweep.hpp"

namespace gpucomp::outer {
namespace {

// Loads a block with the coefficients that give one polynomial's values there.
class Loader {
 public:
  Loader(const Sweep& sweep, In polynomial) : sweep_(sweep), polynomial_(polynomial) {}

  void operator()(const Context& context, const Block& block) const {
    copy_padded(block.data, sweep_.run, polynomial_.data, polynomial_.size);
    for (i64 done = sweep_.run; done < block.size(); done *= 2) {
      std::copy_n(block.data, done, block.data + done);
    }
    if (sweep_.extra == 0) return;
    const u32 factor = context.field.w[sweep_.layers](u32(block.first));
    context.add_multiple(block.data, polynomial_.data + sweep_.run, factor, sweep_.extra);
  }

 private:
  const Sweep& sweep_;
  In polynomial_;
};

// Calls use(values, first) on pieces that cover the values at the first `count` points.
template <class Use>
void each_value(const Context& context, In polynomial, i64 count, const Use& use) {
  const Sweep sweep(context, count, polynomial.size);
  const Loader load(sweep, polynomial);
  sweep.each_block([&](const Context& share, const Block& block, i64) {
    load(share, block);
    fft(share, block, sweep.layers);
    use(In{block.data, std::min(block.size(), count - block.first)}, block.first);
  });
}

// out[j] is the product of factors[k] over the set bits k of j.
void bit_products(const Context& context, const u32* factors, Out out) {
  std::fill(out.data, out.end(), 0);
  out.data[0] = 1;
  for (i64 done = 1; done < out.size; done *= 2, ++factors) {
    context.add_multiple(out.data + done, out.data, *factors, std::min(done, out.size - done));
  }
}

// One scalar inversion serves the whole array, since 1/a = b/(ab) and 1/b = a/(ab).
void invert(const Context& context, In values, u32* out) {
  if (values.size % 2 == 1) {
    --values.size;
    out[values.size] = context.field.inverse(values.data[values.size]);
  }
  if (values.size == 0) return;
  const i64 half = values.size / 2;
  const Buffer products(half);
  context.multiply(products.data(), values.data, values.data + half, half);
  invert(context, {products.data(), half}, out);
  context.multiply(out + half, out, values.data, half);
  context.multiply(out, out, values.data + half, half);
}

}  // namespace

void divide(const Context& context, In left, In right, Out out) {
  invert(context, right, out.data);
  context.multiply(out.data, out.data, left.data, out.size);
}

void evaluate(const Context& context, In polynomial, Out out) {
  each_value(context, polynomial, out.size,
             [&](In values, i64 first) { std::copy(values.data, values.end(), out.data + first); });
}

void evaluate_at(const Context& context, In polynomial, Points points, Out out) {
  if (points.size == 0) return;
  const Sweep sweep(context, points.end()[-1] + 1, polynomial.size);
  const Loader load(sweep, polynomial);
  sweep.each_block([&](const Context& share, const Block& block, i64) {
    const i64* begin = std::lower_bound(points.data, points.end(), block.first);
    const i64* end = std::lower_bound(begin, points.end(), block.first + block.points());
    if (begin == end) return;
    load(share, block);
    fft_at(share, block, sweep.layers, begin, end);
    for (; begin != end; ++begin) out.data[begin - points.data] = block.data[*begin - block.first];
  });
}

std::vector<i64> roots(const Context& context, In polynomial, i64 count) {
  std::vector<i64> found;
  std::mutex lock;
  each_value(context, polynomial, count, [&](In values, i64 first) {
    std::vector<i64> here;
    for (i64 i = 0; i < values.size; ++i) {
      if (values.data[i] == 0) here.push_back(first + i);
    }
    const std::lock_guard<std::mutex> hold(lock);
    found.insert(found.end(), here.begin(), here.end());
  });
  std::sort(found.begin(), found.end());
  return found;
}

// X_j' is the sum of w_k'·X_(j - 2^k) over the set bits k of j. In the basis made from w_k / w_k'
// those factors are all 1, so it takes two scalings and otherwise only additions.
void derivative(const Context& context, In polynomial, Out out) {
  if (out.size == 0) return;
  const Buffer buffer(out.size);
  u32* scaled = buffer.data();
  bit_products(context, context.field.slope, {scaled, out.size});
  context.multiply(scaled, scaled, polynomial.data, out.size);
  std::fill(out.data, out.end(), 0);
  for (i64 j = 1; j < out.size; ++j) {
    const i64 bit = j & -j;
    add(out.data + j - bit, scaled + j, std::min(bit, out.size - j));
  }
  bit_products(context, context.field.inverse_slope, {scaled, out.size});
  context.multiply(out.data, out.data, scaled, out.size);
}

}  // namespace gpucomp::outer
