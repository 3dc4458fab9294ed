// Tree syndromes by whole warps, with a word in each lane.
//
// `doubling` is a table of kLevels shifters, of which number k moves a syndrome by 2^k words.
#pragma once

#include "../common/warp.cuh"
#include "set.cuh"
#include "syndrome.cuh"

namespace gpucomp::tree {

constexpr int kWarpSteps = 5;  // doubling[kWarpSteps] moves by a whole warp of words

// Copies shifters to shared memory, by the whole block. A barrier must follow.
GPUCOMP_DEVICE void load_shifters(Shifter* shared, const Shifter* global, int count) {
  const int words = count * int(sizeof(Shifter) / sizeof(u32));
  for (int i = threadIdx.x; i < words; i += blockDim.x) {
    reinterpret_cast<u32*>(shared)[i] = reinterpret_cast<const u32*>(global)[i];
  }
}

// The syndrome of the words from this lane's to the end of its group of `width` lanes.
GPUCOMP_DEVICE u32 suffix_syndrome(u32 word, int width, const Shifter* doubling) {
  for (int k = 0; 1 << k < width; ++k) {
    const u32 later = __shfl_down_sync(kAllLanes, word, 1 << k);
    if ((lane_index() & (width - 1)) + (1 << k) < width) word ^= doubling[k](later);
  }
  return word;
}

// `window_syndrome` with coalesced loads, for every lane. Lane i takes words i, i + 32, ...
GPUCOMP_DEVICE u32 warp_window(const u32* words, i64 position, int length,
                               const Shifter* doubling) {
  constexpr int kRow = kWarp * kLeafSize;
  u32 column = 0;
  for (int offset = (length - 1) / kRow * kRow + lane_index() * kLeafSize; offset >= 0;
       offset -= kRow) {
    if (offset >= length) continue;
    const u32 word = word_at(words, position + offset);
    column = doubling[kWarpSteps](column) ^ (word & low_bits(2 * lesser(length - offset, 16)));
  }
  const int width = lesser(1 << bit_length((length - 1) / kLeafSize), kWarp);
  return __shfl_sync(kAllLanes, suffix_syndrome(column, width, doubling), 0);
}

// A set as one array:  key count | bucket count | keys | sieve | first | what the caller appended
GPUCOMP_DEVICE SyndromeSet unpack_set(const u32* packed) {
  const u32 *keys = packed + 2, *sieve = keys + packed[0];
  return {keys, sieve, sieve + packed[1], 33 - bit_length(packed[1])};
}

GPUCOMP_DEVICE const u32* after_set(const u32* packed) {
  return unpack_set(packed).first + packed[1] + 1;
}

}  // namespace gpucomp::tree
