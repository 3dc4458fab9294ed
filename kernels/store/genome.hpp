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
  // `starts` are those of its contigs, as far as they are known, in order. Only a genome that will
  // be searched needs its index.
  Genome(const u32* bases, i64 count, const std::vector<i64>& starts, bool is_searched);

  const i64 count;
  std::vector<Chunk> chunks;
};

}  // namespace gpucomp::store
