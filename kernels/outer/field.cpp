#include "field.hpp"

#include <stdexcept>

namespace gpucomp::outer {

Modulus::Modulus(u64 polynomial) : bits(63 - __builtin_clzll(polynomial | 1)) {
  u64 middle = polynomial ^ u64(1) << bits ^ 1;
  const int terms = __builtin_popcountll(middle);
  if (bits < 1 || bits > kMaxBits || (middle & 1) || middle >> ((bits + 1) / 2 + 1) ||
      !(terms == 1 || terms == 3 || bits == 1)) {
    throw std::invalid_argument("the modulus is not a trinomial or pentanomial with low terms");
  }
  for (int* exponent : {&a, &b, &c}) {
    if (middle) *exponent = __builtin_ctzll(middle);
    middle &= middle - 1;
  }
}

// v^(2^bits - 2) = v^2 · v^4 ··· v^(2^(bits - 1)).
u32 Modulus::inverse(u32 value) const {
  u32 result = 1;
  for (int i = 1; i < bits; ++i) {
    value = multiply(value, value);
    result = multiply(result, value);
  }
  return result;
}

// W_0(x) = x and W_(k+1)(x) = W_k(x)·(W_k(x) + W_k(2^k)).
Field::Field(u64 polynomial)
    : Modulus(polynomial), w(), w_of_ones(), norm(), slope(), inverse_slope(), overflow() {
  u32 values[kMaxBits] = {};  // W_k(2^j)
  for (int j = 0; j < bits; ++j) values[j] = u32(1) << j;
  u32 derivative = 1;
  for (int k = 0; k < bits; ++k) {
    norm[k] = values[k];
    const u32 scale = inverse(norm[k]);
    u32 images[kMaxBits] = {};
    for (int j = k; j < bits; ++j) {
      images[j] = multiply(values[j], scale);
      w_of_ones[k][j + 1] = w_of_ones[k][j] ^ images[j];
      values[j] = multiply(values[j], values[j] ^ norm[k]);
    }
    w[k] = LinearMap(images);
    slope[k] = multiply(derivative, scale);
    inverse_slope[k] = inverse(slope[k]);
    derivative = multiply(derivative, norm[k]);
  }
  for (u64 top = 0; top < 16; ++top) overflow[top] = u32(top << bits) ^ reduce(top << bits);
}

}  // namespace gpucomp::outer
