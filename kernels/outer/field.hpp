// GF(2^bits) for 1 to 32 bits, and its additive FFT's constants (docs/internals/outer-code.md).
#pragma once

#include "../common/common.cuh"

namespace gpucomp::outer {

constexpr int kMaxBits = 32;

// A map that is linear over GF(2), held as one table for each nibble of its argument.
class LinearMap {
 public:
  LinearMap() = default;

  // images[j] is the image of 2^j.
  explicit LinearMap(const u32 (&images)[kMaxBits]) {
    for (int j = 0; j < kMaxBits; ++j) {
      u32* table = tables_[j / 4];
      const int bit = 1 << j % 4;
      table[0] = 0;
      for (int rest = 0; rest < bit; ++rest) table[bit + rest] = table[rest] ^ images[j];
    }
  }

  u32 operator()(u32 value) const {
    u32 image = 0;
    for (int i = 0; i < kMaxBits / 4; ++i) image ^= tables_[i][value >> 4 * i & 15];
    return image;
  }

 private:
  u32 tables_[kMaxBits / 4][16];
};

// x^bits + x^a + x^b + x^c + 1, with a, b, c <= (bits + 1) / 2. A trinomial has b = c = 0.
struct Modulus {
  // Throws std::invalid_argument for a polynomial of any other shape.
  explicit Modulus(u64 polynomial);

  // Barrett reduction of a carry-less product. The low terms make its quotient exact.
  u32 reduce(u64 product) const {
    const u64 high = product >> bits;
    const u32 q = u32(high ^ high >> (bits - a) ^ high >> (bits - b) ^ high >> (bits - c));
    return (u32(product) ^ q ^ q << a ^ q << b ^ q << c) & low_bits(bits);
  }

  // With every fourth bit of each factor kept, an integer product's carries stay in the gaps.
  u32 multiply(u32 left, u32 right) const {
    constexpr u64 kEveryFourthBit = 0x1111111111111111;
    u64 product = 0;
    for (int phase = 0; phase < 4; ++phase) {
      u64 column = 0;
      for (int i = 0; i < 4; ++i) {
        column ^= u64(left & u32(kEveryFourthBit << i)) *
                  (right & u32(kEveryFourthBit << ((phase - i) & 3)));
      }
      product |= column & kEveryFourthBit << phase;
    }
    return reduce(product);
  }

  u32 inverse(u32 value) const;

  int bits;
  int a = 0, b = 0, c = 0;
};

// W_k(x) is the product of (x + i) over the points i < 2^k, and w_k(x) = W_k(x) / W_k(2^k).
struct Field : Modulus {
  explicit Field(u64 polynomial);

  i64 order() const { return i64(1) << bits; }

  // w_k(2^j)
  u32 w_of_bit(int k, int j) const { return w_of_ones[k][j] ^ w_of_ones[k][j + 1]; }

  LinearMap w[kMaxBits];
  u32 w_of_ones[kMaxBits][kMaxBits + 2];  // w_k(2^j - 1)
  u32 norm[kMaxBits];                     // W_k(2^k)
  u32 slope[kMaxBits];                    // the derivative of w_k, a constant
  u32 inverse_slope[kMaxBits];
  u32 overflow[16];  // i·x^bits plus its remainder: adding it reduces a value with those top bits
};

// w_k at the points first, first + 2^stride, ..., for one xor each.
class Twiddles {
 public:
  Twiddles(const Field& field, int k, i64 first, int stride)
      : ones_(field.w_of_ones[k] + stride),
        index_(first >> stride),
        value_(field.w[k](u32(first))) {}

  u32 value() const { return value_; }

  // What changes when counting up carries through `carries` bits.
  u32 step(int carries) const { return ones_[carries + 1] ^ ones_[0]; }

  void advance() { value_ ^= step(__builtin_ctzll(++index_)); }

 private:
  const u32* ones_;
  u64 index_;
  u32 value_;
};

}  // namespace gpucomp::outer
