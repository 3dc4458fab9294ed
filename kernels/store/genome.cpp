#include "genome.hpp"

namespace gpucomp::store {
namespace {

constexpr int kShortestChunk = 16;  // anything shorter occurs elsewhere by chance

// Bit 2i is set if ACGT, AGCT, TCGA or TGCA starts at base i. Each is its own reverse complement.
u64 motifs_in(u64 bases, u64 next) {
  const u64 second = bases >> 2 | next << 62;
  return palindromes_in(bases, next) & (second ^ second >> 1);
}

u64 hash_of(const Strands& strands, i64 start, i64 length) {
  const u32* words = strands.words();
  const i64 mirrored = strands.mirror(start, length);
  const u64 first = (u64(1) << 2 * kShortestChunk) - 1;
  if ((block_at(words, mirrored) & first) < (block_at(words, start) & first)) start = mirrored;
  u64 hash = length;
  for (; length > kBlock; length -= kBlock, start += kBlock) {
    hash = (hash ^ hash >> 29 ^ block_at(words, start)) * 0x9E3779B97F4A7C15;
  }
  return tree::mix(hash ^ hash >> 29 ^ block_at(words, start) << (64 - 2 * length));
}

}  // namespace

void cut_into_chunks(const Strands& strands, i64 start, i64 stop, std::vector<Chunk>& chunks) {
  i64 last = -1;
  for (i64 block = start; block < stop; block += kBlock) {
    const u64 bases = block_at(strands.words(), block);
    u64 motifs = motifs_in(bases, block_at(strands.words(), block + kBlock));
    for (; motifs; motifs &= motifs - 1) {
      const i64 middle = block + __builtin_ctzll(motifs) / 2 + 2;
      if (middle + 2 > stop) break;
      if (last >= 0 && middle - last >= kShortestChunk) {
        chunks.push_back({u32(last), u32(middle), hash_of(strands, last, middle - last)});
      }
      last = middle;
    }
  }
}

Genome::Genome(const u32* bases, i64 count, bool is_searched)
    : Strands(ceil_div(count, kBlock) * kBlock), count(count) {
  const i64 whole = count / kBlock * kBlock;
  append(bases, whole);
  if (whole < count) {
    u32 last[2] = {};
    std::copy(bases + whole / 16, bases + ceil_div(count, 16), last);
    append(last, kBlock);
  }
  if (is_searched) index(kPad, kPad + count);
}

std::vector<Chunk> Genome::chunks(const std::vector<i64>& starts) const {
  std::vector<Chunk> chunks;
  chunks.reserve(count / 64);
  i64 start = 0;
  for (const i64 next : starts) {
    cut_into_chunks(*this, kPad + start, kPad + next, chunks);
    start = next;
  }
  cut_into_chunks(*this, kPad + start, kPad + count, chunks);
  return chunks;
}

}  // namespace gpucomp::store
