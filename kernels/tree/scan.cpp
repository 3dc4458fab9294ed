#include "scan.hpp"

#include <vector>

#include "../common/parallel.hpp"
#include "../common/simd.hpp"

namespace gpucomp::tree {
namespace {

// Not a power of two, which would put every lane's reads in one cache set.
constexpr i64 kGrain = 2048 * 1031;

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

// words[lane * stride] in each lane.
GPUCOMP_AVX2 inline __m256i strided(const u32* words, int stride) {
  return _mm256_setr_epi32(words[0], words[stride], words[2 * stride], words[3 * stride],
                           words[4 * stride], words[5 * stride], words[6 * stride],
                           words[7 * stride]);
}

// The sieve, with neighbouring buckets merged until it fits the second-level cache. A human genome
// has so many targets that nearly every read of their own sieve would go to memory.
struct CoarseSieve {
  static constexpr int kLeastShift = 15;  // 512 KB
  int shift;
  std::vector<u32> words;

  explicit CoarseSieve(const SyndromeSet& set)
      : shift(greater(set.shift, kLeastShift)), words(u64(1) << (32 - shift)) {
    for (u64 bucket = 0; bucket < u64(1) << (32 - set.shift); ++bucket) {
      words[bucket >> (shift - set.shift)] |= set.sieve[bucket];
    }
  }
};

// Each lane rolls its own window over `words` words, and hashes it as SyndromeSet::may_hold does.
// The sieve is then read with scalar loads, since on many CPUs a gather is slower than those.
GPUCOMP_AVX2 void scan_lanes(const Scan& scan, const CoarseSieve& coarse, i64 start, int words) {
  const u32* leaving_words = scan.reference + start / kLeafSize;
  const u32* entering_words = leaving_words + scan.size / kLeafSize;
  const __m256i carry = twice(_mm_setr_epi32(0, step_left(1), step_left(2), step_left(3)));
  const __m256i last = twice(load_128(scan.last.of));
  const __m256i shift = _mm256_set1_epi32(coarse.shift);
  const __m256i five_bits = _mm256_set1_epi32(31), one = _mm256_set1_epi32(1);
  const u32* sieve = coarse.words.data();

  constexpr int kBatch = kLeafSize * kLanes;
  alignas(32) u32 windows[kBatch], buckets[kBatch], bits[kBatch];
  for (int lane = 0; lane < kLanes; ++lane) {
    windows[lane] = window_at(scan, start + i64(lane) * words * kLeafSize);
  }
  __m256i window = load_256(windows);

  // Windows that passed wait here for one word, while their bucket is fetched.
  u32 waiting_windows[kBatch];
  i64 waiting_starts[kBatch];
  int waiting = 0;
  const auto note_waiting = [&] {
    for (int k = 0; k < waiting; ++k) note(scan, waiting_windows[k], waiting_starts[k]);
  };

  for (int word = 0; word < words; ++word) {
    __m256i leaving = strided(leaving_words + word, words);
    __m256i entering = strided(entering_words + word, words);
#pragma GCC unroll 4
    for (int i = 0; i < kBatch; i += kLanes) {
      const __m256i moved = _mm256_srli_epi32(window, 2);
      store_256(windows + i, window);
      store_256(buckets + i, _mm256_srlv_epi32(window, shift));
      store_256(bits + i, _mm256_sllv_epi32(one, moved & five_bits) |
                              _mm256_sllv_epi32(one, _mm256_srli_epi32(window, 7) & five_bits));
      window = moved ^ pick(last, entering) ^ pick(carry, window ^ leaving);
      leaving = _mm256_srli_epi32(leaving, 2);
      entering = _mm256_srli_epi32(entering, 2);
    }
#pragma GCC unroll 16
    for (int i = 0; i < kBatch; ++i) buckets[i] = sieve[buckets[i]];
    note_waiting();
    waiting = 0;
    for (int half = 0; half < kBatch; half += 64) {
      u64 passed = 0;
#pragma GCC unroll 8
      for (int i = 0; i < 64; i += kLanes) {
        const __m256i missing =
            _mm256_andnot_si256(load_256(buckets + half + i), load_256(bits + half + i));
        const __m256i holds = _mm256_cmpeq_epi32(missing, _mm256_setzero_si256());
        passed |= u64(signs(holds)) << i;
      }
      for (; passed; passed &= passed - 1) {
        const int i = half + __builtin_ctzll(passed);
        __builtin_prefetch(scan.targets.sieve + (windows[i] >> scan.targets.shift));
        waiting_windows[waiting] = windows[i];
        waiting_starts[waiting++] =
            start + (i64(i % kLanes) * words + word) * kLeafSize + i / kLanes;
      }
    }
  }
  note_waiting();
}

#endif

}  // namespace

void scan_range(const Scan& scan, i64 start, i64 stop, int threads,
                [[maybe_unused]] bool portable) {
#if GPUCOMP_X86
  const CoarseSieve coarse(scan.targets);
#endif
  parallel_for(stop - start, kGrain, threads, [&](i64 begin, i64 end) {
#if GPUCOMP_X86
    const int words = int((end - begin) / (kLanes * kLeafSize));
    if (use_avx2(portable) && words > 0) {
      scan_lanes(scan, coarse, start + begin, words);
      begin += i64(words) * kLanes * kLeafSize;
    }
#endif
    if (begin < end) scan_portable(scan, start + begin, start + end);
  });
}

}  // namespace gpucomp::tree
