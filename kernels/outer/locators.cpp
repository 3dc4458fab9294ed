// The two product trees: the erasure locator, and Welch-Berlekamp for the error locator.
//
// Both hold a product of n factors as its values on a block of n points. That is one value short
// when the product is *full*, meaning monic of degree n, so a flag says which are.
#include "buffer.hpp"
#include "kernels.hpp"

namespace gpucomp::outer {
namespace {

// From values on a block, those on its sibling. Of the block's interleaved polynomials, the ones
// in [full_begin, full_end) are full: each is its interpolant plus W_k(x + first), and that is
// W_k(2^k) all over the sibling.
void extend(const Context& context, const Block& block, i64 full_begin, i64 full_end, u32* out) {
  Block sibling{out, block.level, block.first, block.width};
  inverse_fft(context, sibling, block.level, block.data, block.size());
  for (i64 i = full_begin; i < full_end; ++i) out[i] ^= context.field.norm[block.level];
  sibling.first ^= block.points();
  fft(context, sibling, block.level);
}

// Finds the 2 × 2 polynomial matrix that takes the rows (σ, z) = (1, 0) and (0, 1) to a basis, of
// least weight, of the pairs with σ(i)·y_i = z(i)·u_i. A row's weight is max(deg σ, deg z + 1).
class WelchBerlekamp {
 public:
  static constexpr i64 kEntries = 4;

  WelchBerlekamp(const Context& context, i64 count) : context_(context), count_(count) {}

  // On entry, the first column of each point's matrix holds the residuals of the two rows there,
  // and the second is zero. On return the block holds the values of the matrix that clears them.
  // Returns the index of its full entry, or kNone. Needs as much scratch as the block's size.
  int reduce(const Block& block, u32* scratch) {
    if (block.level == 0) return reduce_point(block);
    const Block low = block.low(), high = block.high();
    u32 *low_beyond = scratch, *rest = scratch + low.size();

    const int low_full = reduce(low, rest);
    if (high.first >= count_) {  // the high half is only padding
      extend_matrix(low, low_full, high.data);
      return kNone;
    }
    extend_matrix(low, low_full, low_beyond);
    multiply(high.data, low_beyond, high.data, high.points());

    const int high_full = reduce(high, rest);
    extend_matrix(high, high_full, rest);
    multiply(low.data, rest, low.data, low.points());
    multiply(high.data, high.data, low_beyond, high.points());
    return low_full == high_full ? low_full : kNone;
  }

  int lighter_row() const { return weights_[1] < weights_[0]; }

 private:
  static constexpr int kNone = kEntries;

  // The lighter row that misses the point cancels the other's miss, and is itself multiplied by
  // x + point, which is zero here and full.
  int reduce_point(const Block& block) {
    const u32 miss[2] = {block.data[0], block.data[2]};
    if (miss[0] == 0 && miss[1] == 0) {
      block.data[0] = block.data[3] = 1;
      return kNone;
    }
    const int pivot = miss[0] == 0 || (miss[1] != 0 && lighter_row() == 1);
    u32 *pivot_row = block.data + 2 * pivot, *other_row = block.data + 2 * (1 - pivot);
    other_row[0] = miss[1];
    other_row[1] = miss[0];
    pivot_row[0] = pivot_row[1] = 0;
    ++weights_[pivot];
    return 3 * pivot;
  }

  void extend_matrix(const Block& block, int full, u32* out) const {
    extend(context_, block, full, full == kNone ? full : full + 1, out);
  }

  void multiply(u32* out, const u32* left, const u32* right, i64 count) const {
    context_.engine.multiply_matrices(context_.field, out, left, right, count);
  }

  const Context& context_;
  const i64 count_;
  i64 weights_[2] = {0, 1};
};

// The first coefficients of the polynomial with these 2^level values, which it overwrites.
void interpolate(const Context& context, u32* values, int level, Out out) {
  const Block block{values, level, 0};
  inverse_fft(context, block, level, values, block.size());
  std::copy_n(values, out.size, out.data);
}

}  // namespace

// The nodes of a level are interleaved, so that one wide transform extends them all, and node i is
// multiplied by node i + width / 2. The leaves are padded with ones.
void vanishing(const Context& context, Points points, Out out) {
  const int levels = ceil_log2(out.size);
  const i64 size = i64(1) << levels;
  const Buffer buffer(2 * size);
  u32* values = buffer.data();
  std::fill(std::copy(points.data, points.end(), values), values + size, 1);
  i64 full = points.size;
  for (int level = 0; level < levels; ++level) {
    const i64 width = size >> level, half = width / 2;
    extend(context, {values, level, 0, width}, 0, full, values + size);
    for (i64 point = 0; point < i64(2) << level; ++point) {
      const u32* row = values + point * width;
      context.multiply(values + point * half, row, row + half, half);
    }
    full = std::max<i64>(full - half, 0);
  }
  interpolate(context, values, levels, out);
}

void welch_berlekamp(const Context& context, In y, In u, Out out) {
  constexpr i64 kEntries = WelchBerlekamp::kEntries;
  const int level = ceil_log2(out.size);
  const Buffer matrices(kEntries << level), scratch(kEntries << level);
  const Block block{matrices.data(), level, 0, kEntries};
  std::fill_n(block.data, block.size(), 0);
  for (i64 i = 0; i < y.size; ++i) {
    block.data[kEntries * i] = y.data[i];
    block.data[kEntries * i + 2] = u.data[i];
  }
  WelchBerlekamp solver(context, y.size);
  solver.reduce(block, scratch.data());
  const u32* sigma = block.data + 2 * solver.lighter_row();
  for (i64 i = 0; i < block.points(); ++i) scratch.data()[i] = sigma[kEntries * i];
  interpolate(context, scratch.data(), level, out);
}

}  // namespace gpucomp::outer
