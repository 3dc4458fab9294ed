#include "host/tree/scan.hpp"

#include "host/parallel.hpp"
#include "host/simd.hpp"

namespace gpucomp::tree {
namespace {

constexpr i64 kGrain = 1 << 21;

u32 window_at(const Scan& scan, i64 start) {
  return window_syndrome(scan.reference, start, scan.size, scan.algebra->by_16,
                         scan.algebra->by_32);
}

void note(const Scan& scan, u32 window, i64 start) {
  const int target = scan.targets.find(window);
  if (target < 0) return;
  u64* first = scan.first + target;
  u64 seen = __atomic_load_n(first, __ATOMIC_RELAXED);
  while (u64(start) < seen && !__atomic_compare_exchange_n(first, &seen, u64(start), true,
                                                           __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
  }
}

void scan_portable(const Scan& scan, i64 start, i64 stop) {
  u32 window = window_at(scan, start);
  for (; start < stop; ++start) {
    if (scan.targets.may_hold(window)) note(scan, window, start);
    window = roll_on(window, base_at(scan.reference, start),
                     base_at(scan.reference, start + scan.size), scan.last);
  }
}

#if GPUCOMP_X86

constexpr int kLanes = 8;

// table[index & 3] in each lane.
GPUCOMP_AVX2 inline __m256i pick(__m256 table, __m256i index) {
  return _mm256_castps_si256(_mm256_permutevar_ps(table, index));
}

GPUCOMP_AVX2 inline __m256 four(u32 a, u32 b, u32 c, u32 d) {
  return _mm256_castsi256_ps(_mm256_setr_epi32(a, b, c, d, a, b, c, d));
}

GPUCOMP_AVX2 inline __m256i gather(const u32* words, __m256i index) {
  return _mm256_i32gather_epi32(reinterpret_cast<const int*>(words), index, 4);
}

// Each lane rolls its own window over `words` words. Windows that pass the sieve are rare, so the
// loop over a word has no branch: it collects them in a mask for each lane.
GPUCOMP_AVX2 void scan_lanes(const Scan& scan, i64 start, int words) {
  const u32* leaving_words = scan.reference + start / kLeafSize;
  const u32* entering_words = leaving_words + scan.size / kLeafSize;
  const __m256 carry = four(0, step_left(1), step_left(2), step_left(3));
  const __m256 last = four(0, scan.last.of[1], scan.last.of[2], scan.last.of[3]);
  const __m256i lanes =
      _mm256_mullo_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(words));
  const __m256i shift = _mm256_set1_epi32(scan.targets.shift);
  const __m256i five_bits = _mm256_set1_epi32(31), one_bit = _mm256_set1_epi32(1);
  const u32* sieve = scan.targets.sieve;

  alignas(32) u32 windows[kLeafSize][kLanes], passed[kLanes];
  for (int lane = 0; lane < kLanes; ++lane) {
    windows[0][lane] = window_at(scan, start + i64(lane) * words * kLeafSize);
  }
  __m256i window = _mm256_load_si256(reinterpret_cast<__m256i*>(windows[0]));

  for (int word = 0; word < words; ++word) {
    __m256i leaving = gather(leaving_words + word, lanes);
    __m256i entering = gather(entering_words + word, lanes);
    __m256i mask = _mm256_setzero_si256();
#pragma GCC unroll 16
    for (int step = 0; step < kLeafSize; ++step) {
      _mm256_store_si256(reinterpret_cast<__m256i*>(windows[step]), window);
      const __m256i bits = gather(sieve, _mm256_srlv_epi32(window, shift));
      const __m256i moved = _mm256_srli_epi32(window, 2);
      const __m256i both = _mm256_srlv_epi32(bits, moved & five_bits) &
                           _mm256_srlv_epi32(bits, _mm256_srli_epi32(window, 7) & five_bits);
      mask = _mm256_add_epi32(mask, mask) | (both & one_bit);
      window = moved ^ pick(last, entering) ^ pick(carry, window ^ leaving);
      leaving = _mm256_srli_epi32(leaving, 2);
      entering = _mm256_srli_epi32(entering, 2);
    }
    const __m256i any = _mm256_cmpgt_epi32(mask, _mm256_setzero_si256());
    _mm256_store_si256(reinterpret_cast<__m256i*>(passed), mask);
    for (u32 busy = _mm256_movemask_ps(_mm256_castsi256_ps(any)); busy; busy &= busy - 1) {
      const int lane = __builtin_ctz(busy);
      for (u32 steps = passed[lane]; steps; steps &= steps - 1) {
        const int step = kLeafSize - 1 - __builtin_ctz(steps);
        note(scan, windows[step][lane], start + (i64(lane) * words + word) * kLeafSize + step);
      }
    }
  }
}

#endif

}  // namespace

void scan_range(const Scan& scan, i64 start, i64 stop, int threads,
                [[maybe_unused]] bool portable) {
  parallel_for(stop - start, kGrain, threads, [&](i64 begin, i64 end) {
#if GPUCOMP_X86
    const int words = int((end - begin) / (kLanes * kLeafSize));
    if (use_avx2(portable) && words > 0) {
      scan_lanes(scan, start + begin, words);
      begin += i64(words) * kLanes * kLeafSize;
    }
#endif
    if (begin < end) scan_portable(scan, start + begin, start + end);
  });
}

}  // namespace gpucomp::tree
