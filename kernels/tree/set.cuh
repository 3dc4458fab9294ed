// A read-only set of syndromes: the targets of a scan, or a table of substitution patterns.
//
//   key bits   31 .. shift   11 .. 7       6 .. 2       1 .. 0
//              bucket        sieve bit 2   sieve bit 1  not hashed
#pragma once

#include "../common/common.cuh"

namespace gpucomp::tree {

struct SyndromeSet {
  const u32* keys;   // sorted
  const u32* sieve;  // one word a bucket
  const u32* first;  // index of each bucket's first key, then the number of keys
  int shift;

  // False for all but about one in 200 of the syndromes outside the set.
  GPUCOMP_FN bool may_hold(u32 key) const {
    const u32 word = sieve[key >> shift];
    return word >> (key >> 2 & 31) & word >> (key >> 7 & 31) & 1;
  }

  // The index of the key that equals `key` outside the `ignored` bits (0 or 3), or -1.
  GPUCOMP_FN int find(u32 key, u32 ignored = 0) const {
    if (!may_hold(key)) return -1;
    const u32 bucket = key >> shift;
    for (u32 i = first[bucket]; i < first[bucket + 1]; ++i) {
      if ((keys[i] | ignored) == (key | ignored)) return int(i);
    }
    return -1;
  }
};

}  // namespace gpucomp::tree
