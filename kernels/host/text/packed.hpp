// Packed bases, read and written 32 at a time from any base on.
#pragma once

#include <cstdlib>
#include <memory>
#include <new>

#include "host/text/letters.hpp"

namespace gpucomp::text {

constexpr int kBasesPerWord = 16;

// The first `count` of 32 codes, for count in [0, 32].
inline u64 first_codes(u64 codes, int count) {
  return count == kStep ? codes : codes & ((u64(1) << 2 * count) - 1);
}

struct BaseView {
  const u32* words;
  i64 word_count;

  i64 capacity() const { return word_count * kBasesPerWord; }

  // The codes of the 32 bases from `base` on, with A past the end.
  u64 codes_at(i64 base) const {
    const i64 word = base / kBasesPerWord;
    const int shift = 2 * (base & (kBasesPerWord - 1));
    const auto at = [&](i64 index) { return u64(index < word_count ? words[index] : 0); };
    const bool is_inside = word + 2 < word_count;
    const u64 low = is_inside ? load64(words + word) : at(word) | at(word + 1) << 32;
    return low >> shift | at(word + 2) << 32 << (32 - shift);
  }
};

// Appends to memory that a BaseBuffer has reserved. A local copy of it stays in registers.
struct BaseWriter {
  u64* steps = nullptr;
  u64 count = 0;
  u64 partial = 0;  // the codes of the step that is not yet full

  // `codes` must be zero after the first `added`.
  void append(u64 codes, int added) {
    const int held = count % kStep;
    partial |= codes << 2 * held;
    steps[count / kStep] = partial;
    if (held + added >= kStep) partial = codes >> 1 >> (63 - 2 * held);
    count += added;
  }
};

// Grows by realloc, which moves large blocks by remapping, so the bases are never held twice.
class BaseBuffer {
 public:
  struct Free {
    void operator()(void* block) const { std::free(block); }
  };
  using Block = std::unique_ptr<u64[], Free>;

  BaseWriter writer;

  void reserve(i64 added) {
    const i64 needed = (i64(writer.count) + added) / kStep + 1;
    if (needed > capacity_) resize(greater(needed, 2 * capacity_));
  }

  Block release() {
    resize(i64(writer.count) / kStep + 1);
    writer.append(0, 0);
    return std::move(block_);
  }

 private:
  void resize(i64 capacity) {
    void* moved = std::realloc(block_.get(), capacity * sizeof(u64));
    if (!moved) throw std::bad_alloc();
    (void)block_.release();
    block_.reset(writer.steps = static_cast<u64*>(moved));
    capacity_ = capacity;
  }

  Block block_;
  i64 capacity_ = 0;
};

// ORs `count` bases into `words` from base `target` on. Both ranges must lie within their arrays.
inline void copy_bases(BaseView from, i64 source, u32* words, i64 target, i64 count) {
  for (const i64 end = target + count; target < end;) {
    const int offset = target % kBasesPerWord;
    const int taken = int(lesser<i64>(kBasesPerWord - offset, end - target));
    words[target / kBasesPerWord] |= u32(first_codes(from.codes_at(source), taken) << 2 * offset);
    source += taken;
    target += taken;
    for (; end - target >= kStep; source += kStep, target += kStep) {
      store64(words + target / kBasesPerWord, from.codes_at(source));
    }
  }
}

}  // namespace gpucomp::text
