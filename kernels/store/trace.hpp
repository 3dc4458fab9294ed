// Where a search succeeded, so that the same search can be made again without its failures.
//
// Nearly all the time goes on nodes that stay open, and on scans of places that hold nothing. A
// trace holds no bases: the syndromes still decide every match. For each level it has
//
//   | varint n | n bits | varint m | m hits, each a varint and a cell of 2 bytes |
//
// A bit says whether a node will match, in the order in which nodes first meet a costly step. A
// hit's varint is the step in relative * nodes + node, and its cell is one of 2^16 in the relative.
#pragma once

#include <cstddef>
#include <vector>

#include "../common/common.cuh"

namespace gpucomp::store {

struct LevelTrace {
  struct Hit {
    i64 index;
    u16 cell;
  };

  std::vector<bool> matches;
  std::vector<Hit> hits;  // by rising index
};

using Trace = std::vector<LevelTrace>;

std::vector<u8> encode(const Trace& trace);

// As many levels as are whole.
Trace decode(const u8* bytes, i64 size);

}  // namespace gpucomp::store
