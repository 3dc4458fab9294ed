#include "trace.hpp"

namespace gpucomp::store {

std::vector<u8> encode(const Trace& trace) {
  std::vector<u8> bytes;
  const auto varint = [&](u64 value) {
    for (; value > 0x7F; value >>= 7) bytes.push_back(u8(value | 0x80));
    bytes.push_back(u8(value));
  };
  for (const auto& [matches, hits] : trace) {
    varint(matches.size());
    for (size_t i = 0; i < matches.size(); ++i) {
      if (i % 8 == 0) bytes.push_back(0);
      bytes.back() |= matches[i] << i % 8;
    }
    varint(hits.size());
    i64 last = 0;
    for (const auto& [index, cell] : hits) {
      varint(index - last);
      bytes.insert(bytes.end(), {u8(cell), u8(cell >> 8)});
      last = index;
    }
  }
  return bytes;
}

Trace decode(const u8* bytes, i64 size) {
  i64 at = 0;
  const auto next = [&] { return at++ < size ? bytes[at - 1] : 0; };
  const auto varint = [&] {
    i64 value = 0;
    for (int shift = 0, byte = 0x80; byte > 0x7F && shift < 28; shift += 7) {
      value |= i64((byte = next()) & 0x7F) << shift;
    }
    return value;
  };
  Trace trace;
  for (int levels = 16; at < size && levels--;) {
    LevelTrace level;
    for (i64 i = 0, count = varint(), byte = 0; i < count && at <= size; ++i) {
      if (i % 8 == 0) byte = next();
      level.matches.push_back(byte >> i % 8 & 1);
    }
    for (i64 count = varint(), index = 0; count-- && at <= size;) {
      index += varint();
      const int low = next();
      level.hits.push_back({index, u16(low | next() << 8)});
    }
    if (at <= size) trace.push_back(std::move(level));
  }
  return trace;
}

}  // namespace gpucomp::store
