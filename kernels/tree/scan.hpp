// Rolls a window over the reference and notes where each target syndrome first appears.
#pragma once

#include "search.cuh"

namespace gpucomp::tree {

struct Scan {
  const u32* reference;
  const Algebra* algebra;
  Terms last;  // of the window's last offset
  int size;
  SyndromeSet targets;
  u64* first;  // one for each target, lowered atomically; all ones until it is seen
};

// Scans the windows that start in [start, stop), where `start` is a multiple of 16.
void scan_range(const Scan& scan, i64 start, i64 stop, int threads, bool portable);

}  // namespace gpucomp::tree
