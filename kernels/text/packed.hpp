// Packed bases, read and written 32 at a time from any base on.
#pragma once

#include <cstdlib>
#include <memory>
#include <new>

#ifdef __linux__
#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>
#endif

#include "letters.hpp"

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

  // Writes the letters of `count` bases from `first` on, and up to a step more.
  template <class Letters>
  void spell(const Letters letters, i64 first, i64 count, u8* symbols) const {
    letters.spell(codes_at(first), symbols);
    // From the start of a word on, whole steps need no shifting.
    i64 done = kStep - (first & (kBasesPerWord - 1));
    const u32* const start = words;
    const i64 inside = lesser(count, capacity() - first - kStep);
    for (i64 word = (first + done) / kBasesPerWord; done < inside; done += kStep, word += 2) {
      letters.spell(load64(start + word), symbols + done);
    }
    for (; done < count; done += kStep) letters.spell(codes_at(first + done), symbols + done);
  }
};

// Grows by realloc, which moves large blocks by remapping, so the bases are never held twice.
class BaseBuffer {
 public:
  struct Free {
    void operator()(void* block) const { std::free(block); }
  };
  using Block = std::unique_ptr<u64[], Free>;

  i64 count() const { return i64(count_); }

  void reserve(i64 added) {
    const i64 needed = (count() + added) / kStep + 1;
    // A small block is copied when it grows, so it takes longer strides.
    const i64 growth = capacity_ < (1 << 22) ? 8 : 2;
    if (needed > capacity_) resize(greater(needed, growth * capacity_));
  }

  // Appends the symbols before the first that is not a base to `letters`, and returns how many.
  template <class Letters>
  i64 append(const Letters letters, const u8* const symbols) {
    u64* step = &block_[count_ / kStep];
    const int held = count_ % kStep;
    const u8* next = symbols;
    Packed packed = letters.pack(next);
    u64 partial = partial_ | first_codes(packed.codes, packed.count) << 2 * held;
    if (held + packed.count >= kStep) {
      // With the partial step filled up, whole steps need no shifting.
      *step++ = partial;
      for (next += kStep - held; (packed = letters.pack(next)).count == kStep; next += kStep) {
        *step++ = packed.codes;
      }
      partial = first_codes(packed.codes, packed.count);
    }
    const i64 added = next + packed.count - symbols;
    partial_ = partial;
    count_ += added;
    return added;
  }

  Block release() {
    resize(count() / kStep + 1);
    block_[count_ / kStep] = partial_;
    return std::move(block_);
  }

 private:
  void resize(i64 capacity) {
    void* moved = std::realloc(block_.get(), capacity * sizeof(u64));
    if (!moved) throw std::bad_alloc();
    (void)block_.release();
    block_.reset(static_cast<u64*>(moved));
    capacity_ = capacity;
    prefer_huge_pages(moved);
  }

  // Faulting small pages in costs a third as much as the scan itself. The advice must cover the
  // whole block, since a mapping that is split in two can no longer be remapped.
  static void prefer_huge_pages([[maybe_unused]] void* block) {
#ifdef __linux__
    const size_t size = malloc_usable_size(block);
    if (size < size_t(4) << 20) return;
    const size_t offset = reinterpret_cast<size_t>(block) % sysconf(_SC_PAGESIZE);
    madvise(static_cast<char*>(block) - offset, offset + size, MADV_HUGEPAGE);
#endif
  }

  Block block_;
  i64 capacity_ = 0;  // in steps
  u64 count_ = 0;
  u64 partial_ = 0;  // the codes of the step that is not yet full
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
