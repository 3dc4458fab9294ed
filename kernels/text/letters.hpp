// The three steps that touch every byte, 32 bytes at a time: portable, for AVX2 and for NEON.
#pragma once

#include <cstring>

#include "../common/common.cuh"
#include "../common/simd.hpp"

namespace gpucomp::text {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);

constexpr int kStep = 32;  // letters in a step; their codes fill a u64
constexpr u8 kLowerCase = 0x20;
constexpr u64 kEachByte = 0x0101010101010101;

inline u64 load64(const void* from) {
  u64 value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

inline void store64(void* to, u64 value) { std::memcpy(to, &value, sizeof value); }

inline bool is_letter(u8 byte) { return u8((byte | kLowerCase) - 'a') < 26; }

// Whether a byte outside headers and comments is a sequence position.
inline bool is_position(u8 byte) {
  return is_letter(byte) || byte == '-' || byte == '.' || byte == '*' || byte == '?';
}

// How the four bases are written at some point of a text.
struct Spelling {
  bool lower = false;
  bool uracil = false;

  u8 case_bit() const { return lower ? kLowerCase : 0; }

  // The letter of code c is in byte c.
  u32 letters() const {
    return (u32('A' | 'C' << 8 | 'G' << 16 | 'T' << 24) + (u32(uracil) << 24)) |
           case_bit() * u32(kEachByte);
  }
};

struct Packed {
  u64 codes;  // two bits for each letter; only those of the first `count` mean anything
  int count;  // letters before the first that is not a base in the given spelling
};

// The compiler's generic vectors: SSE2 or NEON, which every 64-bit x86 or ARM processor has.
class PortableLetters {
 public:
  explicit PortableLetters(Spelling spelling = {})
      : a_('A' | spelling.case_bit()), last_(spelling.uracil ? 'U' : 'T') {}

  // Copies 32 bytes, and returns how many of them come before the first that is not a position.
  static int copy_positions(const u8* text, u8* symbols) {
    std::memcpy(symbols, text, kStep);
    const auto others = [](Bytes bytes) {
      const auto letters = (bytes | kLowerCase) - 'a' < 26;
      return ~Pair(letters | (bytes - '-' < 2) | (bytes == '*') | (bytes == '?'));
    };
    return leading_zero_bytes(others(load(text)), others(load(text + 16)));
  }

  Packed pack(const u8* symbols) const {
    Pair misfits[2], quarters[2];
    for (int half = 0; half < 2; ++half) {
      // In ASCII, bits 1 and 2 of A, C, G and T or U count 0, 1, 2, 3 in Gray code.
      const Pair bytes = Pair(load(symbols + 16 * half));
      Pair codes = (bytes >> 1 & kEachByte * 3) ^ (bytes >> 2 & kEachByte);
      misfits[half] = bytes ^ Pair(letters_of(Bytes(codes)));
      codes |= codes >> 6;
      codes = (codes | codes >> 12) & 0x000000FF000000FF;
      quarters[half] = (codes | codes >> 24) & 0xFFFF;
    }
    const Pair packed = quarters[0] | quarters[1] << 32;
    return {packed[0] | packed[1] << 16, leading_zero_bytes(misfits[0], misfits[1])};
  }

  // Writes the 32 letters of `packed`.
  void spell(u64 packed, u8* symbols) const {
    for (int half = 0; half < 2; ++half) {
      Pair codes = Pair{packed, packed >> 16} >> 32 * half & 0xFFFF;
      codes = (codes | codes << 24) & 0x000000FF000000FF;
      codes |= codes << 12;
      const Bytes letters = letters_of(Bytes(codes | codes << 6) & 3);
      std::memcpy(symbols + 16 * half, &letters, sizeof letters);
    }
  }

 private:
  using Bytes = u8 __attribute__((vector_size(16)));
  using Pair = u64 __attribute__((vector_size(16)));

  static Bytes load(const u8* from) {
    Bytes bytes;
    std::memcpy(&bytes, from, sizeof bytes);
    return bytes;
  }

  static int leading_zero_bytes(Pair first, Pair second) {
    const Pair either = first | second;
    if (!(either[0] | either[1])) return kStep;
    const auto within = [](u64 eight) { return __builtin_ctzll(eight) / 8; };
    if (first[0] | first[1]) return first[0] ? within(first[0]) : 8 + within(first[1]);
    return second[0] ? 16 + within(second[0]) : 24 + within(second[1]);
  }

  // C is A + 2 and G is A + 6.
  Bytes letters_of(Bytes codes) const {
    return a_ + codes + codes + (Bytes(codes == 2) & 2) + (Bytes(codes == 3) & u8(last_ - 'G'));
  }

  u8 a_;
  u8 last_;
};

#if GPUCOMP_X86

// The same three steps. A byte shuffle is a lookup in a table of 16.
class Avx2Letters {
 public:
  explicit Avx2Letters(Spelling spelling = {}) : letters_(spelling.letters()) {}

  GPUCOMP_AVX2 static int copy_positions(const u8* text, u8* symbols) {
    // A byte is a position if its two nibbles share a class:
    // 1 is A-O and a-o, 2 is P-Z and p-z, 4 is '*', '-' and '.', and 8 is '?'.
    const __m256i by_low = twice(_mm_setr_epi8(2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 7, 1, 1, 5, 5, 9));
    const __m256i by_high = twice(_mm_setr_epi8(0, 0, 4, 8, 1, 2, 1, 2, 0, 0, 0, 0, 0, 0, 0, 0));
    const __m256i bytes = load_256(text);
    store_256(symbols, bytes);
    const __m256i high = _mm256_srli_epi16(bytes, 4) & _mm256_set1_epi8(0x0F);
    const __m256i classes = _mm256_shuffle_epi8(by_low, bytes) & _mm256_shuffle_epi8(by_high, high);
    const u32 others = _mm256_movemask_epi8(_mm256_cmpeq_epi8(classes, _mm256_setzero_si256()));
    return others ? __builtin_ctz(others) : kStep;
  }

  GPUCOMP_AVX2 Packed pack(const u8* symbols) const {
    // The low nibbles of A, C, T, U and G are 1, 3, 4, 5 and 7.
    const __m256i code_of = twice(_mm_setr_epi8(0, 0, 0, 1, 3, 3, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0));
    const __m256i bytes = load_256(symbols);
    const __m256i codes = _mm256_shuffle_epi8(code_of, bytes);
    const u32 misfits = ~_mm256_movemask_epi8(_mm256_cmpeq_epi8(bytes, letters_of(codes)));

    const __m256i nibbles = _mm256_maddubs_epi16(codes, _mm256_set1_epi16(0x0401));
    const __m256i octets = _mm256_madd_epi16(nibbles, _mm256_set1_epi32(0x00100001));
    const __m256i halves = _mm256_shuffle_epi8(octets, _mm256_set1_epi32(0x0C080400));
    const __m128i packed =
        _mm_unpacklo_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
    return {u64(_mm_cvtsi128_si64(packed)), misfits ? __builtin_ctz(misfits) : kStep};
  }

  GPUCOMP_AVX2 void spell(u64 packed, u8* symbols) const {
    // Each octet of codes goes to a 32-bit lane, and its four codes to the lane's four bytes.
    const __m256i octets = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(i64(packed)));
    const __m256i nibbles = octets | _mm256_slli_epi32(octets, 12);
    const __m256i codes = (nibbles | _mm256_slli_epi32(nibbles, 6)) & _mm256_set1_epi8(3);
    store_256(symbols, letters_of(codes));
  }

 private:
  GPUCOMP_AVX2 __m256i letters_of(__m256i codes) const {
    return _mm256_shuffle_epi8(_mm256_set1_epi32(i32(letters_)), codes);
  }

  u32 letters_;
};

// Everything that `work` calls is inlined here, and so is compiled for AVX2.
template <class Work>
GPUCOMP_AVX2 __attribute__((flatten)) void with_avx2(const Work& work) {
  work(Avx2Letters());
}

#elif GPUCOMP_ARM

// The tables of Avx2Letters, on two registers of 16 bytes.
class NeonLetters {
 public:
  explicit NeonLetters(Spelling spelling = {})
      : letters_(vreinterpretq_u8_u32(vdupq_n_u32(spelling.letters()))) {}

  static int copy_positions(const u8* text, u8* symbols) {
    const auto positions = [](uint8x16_t bytes) {
      const uint8x16_t by_low = {2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 7, 1, 1, 5, 5, 9};
      const uint8x16_t by_high = {0, 0, 4, 8, 1, 2, 1, 2, 0, 0, 0, 0, 0, 0, 0, 0};
      return vtstq_u8(vqtbl1q_u8(by_low, bytes & 15), vqtbl1q_u8(by_high, bytes >> 4));
    };
    const uint8x16_t front = vld1q_u8(text), back = vld1q_u8(text + 16);
    vst1q_u8(symbols, front);
    vst1q_u8(symbols + 16, back);
    return leading_true(positions(front), positions(back));
  }

  Packed pack(const u8* symbols) const {
    const uint8x16_t code_of = {0, 0, 0, 1, 3, 3, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0};
    uint8x16_t codes[2], fits[2];
    for (int half = 0; half < 2; ++half) {
      const uint8x16_t bytes = vld1q_u8(symbols + 16 * half);
      codes[half] = vqtbl1q_u8(code_of, bytes & 15);
      fits[half] = vceqq_u8(bytes, vqtbl1q_u8(letters_, codes[half]));
    }
    const uint8x16_t even = vuzp1q_u8(codes[0], codes[1]), odd = vuzp2q_u8(codes[0], codes[1]);
    const uint16x8_t nibbles = vreinterpretq_u16_u8(vsliq_n_u8(even, odd, 2));
    const uint8x8_t octets = vmovn_u16(vsraq_n_u16(nibbles, nibbles, 4));
    return {vget_lane_u64(vreinterpret_u64_u8(octets), 0), leading_true(fits[0], fits[1])};
  }

  void spell(u64 packed, u8* symbols) const {
    // Each octet of codes goes to four bytes, and each of those shifts its own code down.
    const uint8x16_t octets = vreinterpretq_u8_u64(vdupq_n_u64(packed));
    const uint8x16_t sources = {0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3};
    const int8x16_t shifts = {0, -2, -4, -6, 0, -2, -4, -6, 0, -2, -4, -6, 0, -2, -4, -6};
    for (int half = 0; half < 2; ++half) {
      const uint8x16_t codes = vshlq_u8(vqtbl1q_u8(octets, sources + u8(4 * half)), shifts) & 3;
      vst1q_u8(symbols + 16 * half, vqtbl1q_u8(letters_, codes));
    }
  }

 private:
  // NEON has no move-mask. A true byte is 255, so the least of (byte | index) is the first false.
  static int leading_true(uint8x16_t front, uint8x16_t back) {
    const uint8x16_t index = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return lesser<int>(vminvq_u8(vminq_u8(front | index, back | (index + 16))), kStep);
  }

  uint8x16_t letters_;
};

// Kept out of line, so that a profile or a trace shows by name which letters ran.
template <class Work>
__attribute__((flatten, noinline)) void with_neon(const Work& work) {
  work(NeonLetters());
}

#endif

// Calls work(letters) with a value of the fastest of the classes above that may run.
template <class Work>
void with_letters([[maybe_unused]] bool portable, const Work& work) {
#if GPUCOMP_X86
  if (use_avx2(portable)) return with_avx2(work);
#elif GPUCOMP_ARM
  if (!portable) return with_neon(work);
#endif
  work(PortableLetters());
}

}  // namespace gpucomp::text
