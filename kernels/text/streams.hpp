// The streams that hold everything in a text but its bases (docs/internals/format-sequence.md).
#pragma once

#include <array>
#include <string>
#include <string_view>

#include "../common/common.cuh"

namespace gpucomp::text {

// In the order of the fields of Streams in gpucomp/sequence/side_stream.py.
enum Stream {
  kWidths,
  kRepeats,
  kFillerSizes,
  kFiller,
  kCaseSwitches,
  kUracilSwitches,
  kRunSkips,
  kRunLengths,
  kRunSymbols,
  kStreamCount
};

using Streams = std::array<std::string, kStreamCount>;
using StreamViews = std::array<std::string_view, kStreamCount>;

// Appends a number as LEB128.
inline void put_number(std::string& stream, i64 number) {
  for (; number > 0x7F; number >>= 7) stream.push_back(char(number | 0x80));
  stream.push_back(char(number));
}

// Removes the first number of a stream and returns it; -1 if no whole number of 42 bits is left.
inline i64 take_number(std::string_view& stream) {
  i64 number = 0;
  for (int shift = 0; shift < 42 && !stream.empty(); shift += 7) {
    const u8 digit = u8(stream.front());
    stream.remove_prefix(1);
    number |= i64(digit & 0x7F) << shift;
    if (digit < 0x80) return number;
  }
  return -1;
}

}  // namespace gpucomp::text
