#include "scanner.hpp"

#include <algorithm>

#include "../tree/host_search.hpp"

namespace gpucomp::store {
namespace {

using tree::step_left;
using tree::times_x;

constexpr int kLanes = 4;  // windows that roll side by side, since each step waits for the last

// table[v] = the sum of images[i] over the set bits i of v.
void fill_linear(u32* table, const u32* images, int bits) {
  table[0] = 0;
  for (int i = 0; i < bits; ++i) {
    for (int rest = 0; rest < 1 << i; ++rest) table[(1 << i) + rest] = table[rest] ^ images[i];
  }
}

u32 byte_left(u32 value) { return step_left(step_left(step_left(step_left(value)))); }

}  // namespace

Scanner::Scanner(const tree::SearchTables& tables, int size, const std::vector<u32>& targets,
                 bool avx2)
    : tables_(tables), size_(size), avx2_(avx2), targets_(targets), next_(targets.size()) {
  u32 ones[8], entered[8], powers[8];
  for (int i = 0; i < 8; ++i) {
    powers[i] = tables.terms[size + i / 2].of[1 + i % 2];
    ones[i] = byte_left(1 << i), entered[i] = byte_left(powers[i]);
  }
  fill_linear(leaving_, ones, 8);
  fill_linear(entering_, entered, 8);

  // The second byte tells which entering bases to take out. Where two of those agree in it, their
  // difference is left over, and a target needs a key with it as well as one without.
  u32 entering[64], by_byte[256] = {};
  fill_linear(entering, powers, 6);
  for (const u32 term : entering) by_byte[u8(term >> 8)] = term;
  std::fill_n(folds_, 256, ~u32(0));
  for (int first = 0; first < 256; ++first) {
    if (folds_[first] != ~u32(0)) continue;
    for (const u32 term : entering) folds_[first ^ u8(term >> 8)] = by_byte[u8(term >> 8)] >> 6;
  }
  std::vector<u32> left_over;
  std::copy_if(entering, entering + 64, std::back_inserter(left_over),
               [](u32 term) { return u8(term >> 8) == 0; });

  const int bits = std::clamp(bit_length(u32(targets.size())) + 11, 12, 20);
  shift_ = 32 - bits;
  sieve_.assign(size_t(1) << (bits - 6), 0);
  heads_.assign(size_t(4) << bit_length(u32(targets.size())), -1);
  for (int i = int(targets.size()); i--;) {
    u32 moved = targets[i];
    for (int d = 0; d < 4; ++d, moved = times_x(times_x(moved))) {
      for (const u32 term : left_over) {
        const u32 key = key_of(moved ^ term);
        sieve_[key >> 6] |= u64(1) << (key & 63);
      }
    }
    int& head = heads_[targets[i] & (heads_.size() - 1)];
    next_[i] = head, head = i;
  }
}

inline bool Scanner::passes(u32 window) const {
  const u32 key = key_of(window);
  return sieve_[key >> 6] >> (key & 63) & 1;
}

inline u32 Scanner::rolled(u32 window, const u8* leaving) const {
  return window >> 8 ^ leaving_[u8(window) ^ *leaving] ^ entering_[leaving[size_ / 4]];
}

void Scanner::examine(const u32* words, i64 position, u32 window, std::vector<Hit>& hits) {
  for (const i64 stop = position + 4; position < stop; ++position) {
    for (int* link = &heads_[window & (heads_.size() - 1)]; *link >= 0;) {
      if (targets_[*link] == window) {
        hits.push_back({*link, position});
        *link = next_[*link];
      } else {
        link = &next_[*link];
      }
    }
    window = tree::roll_on(window, tree::base_at(words, position),
                           tree::base_at(words, position + size_), tables_.terms[size_ - 1]);
  }
}

void Scanner::scan(const u32* words, i64 start, i64 stop, std::vector<Hit>& hits) {
  tables_.reference = words;
  const u8* const bytes = reinterpret_cast<const u8*>(words);
  const auto window_at = [&](i64 byte) {
    return tree::with_node({tables_, 0, size_}, avx2_,
                           [&](const auto& node) { return node.window_at(4 * byte); });
  };
  i64 at = start / 4;
  const i64 end = ceil_div(stop, 4), share = (end - at) / kLanes;
  u32 windows[kLanes];
  if (share > size_ / 128) {  // worth the first window of each lane
    for (int lane = 0; lane < kLanes; ++lane) windows[lane] = window_at(at + lane * share);
    struct Passed {
      u32 window, byte;
    } passed[256 * kLanes];
    for (const i64 last = at + share; at < last;) {
      Passed* next = passed;
      for (const i64 pause = std::min(at + 256, last); at < pause; ++at) {
#pragma GCC unroll 4
        for (int lane = 0; lane < kLanes; ++lane) {
          if (__builtin_expect(passes(windows[lane]), 0))
            *next++ = {windows[lane], u32(at + lane * share)};
          windows[lane] = rolled(windows[lane], bytes + at + lane * share);
        }
      }
      for (const Passed* each = passed; each != next; ++each) {
        examine(words, 4 * i64(each->byte), each->window, hits);
      }
    }
    at += (kLanes - 1) * share;
  } else {
    windows[kLanes - 1] = window_at(at);
  }
  for (u32 window = windows[kLanes - 1]; at < end; window = rolled(window, bytes + at++)) {
    if (passes(window)) examine(words, 4 * at, window, hits);
  }
}

}  // namespace gpucomp::store
