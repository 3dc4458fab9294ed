// Scratch memory, and the loops over it that need no multiply.
#pragma once

#include <algorithm>
#include <memory>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "../common/common.cuh"

namespace gpucomp::outer {

// Uninitialised elements, aligned to a cache line.
class Buffer {
 public:
  explicit Buffer(i64 count) {
    // Faulting in small pages takes as long as several layers of a transform.
    constexpr size_t kHugePage = 2 << 20, kCacheLine = 64;
    const size_t bytes = count * sizeof(u32);
    const size_t alignment = bytes >= kHugePage ? kHugePage : kCacheLine;
    size_t room = bytes + alignment;
    storage_.reset(new u8[room]);
    void* start = storage_.get();
    data_ = static_cast<u32*>(std::align(alignment, bytes, start, room));
#ifdef MADV_HUGEPAGE
    if (alignment == kHugePage) madvise(data_, bytes, MADV_HUGEPAGE);  // a hint, free to fail
#endif
  }

  u32* data() const { return data_; }

 private:
  std::unique_ptr<u8[]> storage_;
  u32* data_;
};

inline void add(u32* __restrict out, const u32* __restrict in, i64 count) {
  for (i64 i = 0; i < count; ++i) out[i] ^= in[i];
}

// Fills `size` elements with as many of in[0, count) as fit, then zeros.
inline void copy_padded(u32* out, i64 size, const u32* in, i64 count) {
  count = std::min(count, size);
  std::fill(std::copy_n(in, count, out), out + size, 0);
}

inline int floor_log2(i64 value) { return 63 - __builtin_clzll(value); }

inline int ceil_log2(i64 value) { return value <= 1 ? 0 : floor_log2(value - 1) + 1; }

}  // namespace gpucomp::outer
