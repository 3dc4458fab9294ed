// A binary arithmetic coder that learns its odds as it goes (docs/internals/format-sequence.md).
#pragma once

#include <array>
#include <string>
#include <string_view>

#include "../common/common.cuh"

namespace gpucomp::text {

// The weights of a 0 and of a 1.
struct Odds {
  u32 weights[2] = {1, 1};
};

// The low digits of a number are nearly random, so their odds move more slowly.
struct SteadyOdds : Odds {
  SteadyOdds() : Odds{{8, 8}} {}
};

struct NumberOdds {
  std::array<Odds, 62> is_longer;
  std::array<std::array<SteadyOdds, 8>, 63> leading_digits;
  Odds is_negative;
};

// Each method returns the value coded: its argument when writing, and what it finds when reading.
// So one description of a format serves both directions.
class Arithmetic {
 public:
  Arithmetic() = default;
  explicit Arithmetic(std::string_view input) : is_reading_(true), input_(input) {
    for (int i = 0; i < 4; ++i) take_byte();
  }

  bool bit(Odds& odds, bool value) {
    auto& [zeros, ones] = odds.weights;
    const u32 middle = low_ + u32(u64(high_ - low_) * zeros / (zeros + ones));
    if (is_reading_) value = window_ > middle;
    value ? low_ = middle + 1 : high_ = middle;
    for (; (low_ ^ high_) >> 24 == 0; low_ <<= 8, high_ = high_ << 8 | 0xFF) {
      is_reading_ ? take_byte() : output_.push_back(char(low_ >> 24));
    }
    odds.weights[value] += 3;
    if (zeros + ones > 4096) zeros -= zeros / 2, ones -= ones / 2;
    return value;
  }

  // Below 2^62: its length in unary, then its binary digits after the first.
  i64 number(NumberOdds& odds, i64 value) {
    int length = 0;
    while (length < 62 && bit(odds.is_longer[length], value >> length != 0)) ++length;
    i64 found = length > 0;
    for (int place = length - 2; place >= 0; --place) {
      Odds even;
      found = 2 * found +
              bit(found < 8 ? odds.leading_digits[length][found] : even, value >> place & 1);
    }
    return found;
  }

  i64 signed_number(NumberOdds& odds, i64 value) {
    const i64 size = number(odds, value < 0 ? -value : value);
    return size && bit(odds.is_negative, value < 0) ? -size : size;
  }

  char byte(std::array<Odds, 256>& odds, char value) {
    int found = 1;
    for (int place = 7; place >= 0; --place) {
      found = 2 * found + bit(odds[found], u8(value) >> place & 1);
    }
    return char(found);
  }

  // A reader takes zeros after the end, so one more byte puts it inside the interval.
  std::string finish() { return output_ + char(high_ >> 24); }

 private:
  void take_byte() {
    window_ = window_ << 8 | (input_.empty() ? 0 : u8(input_.front()));
    input_.remove_prefix(!input_.empty());
  }

  bool is_reading_ = false;
  std::string_view input_;
  std::string output_;
  u32 low_ = 0, high_ = ~u32(0), window_ = 0;
};

}  // namespace gpucomp::text
