// One whole genome, and the chunks by which the pangenome tells what is new in it.
#pragma once

#include <vector>

#include "strands.hpp"

namespace gpucomp::store {

// The forward positions from one motif to the next, so that relatives are cut alike.
struct Chunk {
  u32 start, stop;
  u64 hash;  // the same from either strand
};

// Appends the chunks that lie between two forward positions.
void cut_into_chunks(const Strands& strands, i64 start, i64 stop, std::vector<Chunk>& chunks);

struct Genome : Strands {
  // Only a genome that will be searched needs its index.
  Genome(const u32* bases, i64 count, bool is_searched);

  // None crosses the start of a contig, of which those that are known are given in order.
  std::vector<Chunk> chunks(const std::vector<i64>& starts) const;

  const i64 count;
};

}  // namespace gpucomp::store
