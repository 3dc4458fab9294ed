// The distinct sequence of all the genomes that the receiver has seen.
//
// A chunk that no earlier genome had is kept with its flanks. Those that overlap make one stretch.
#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "genome.hpp"

namespace gpucomp::store {

struct Stretch {
  u32 length;     // a multiple of kBlock
  u32 last_seen;  // the number of the latest genome that had one of its chunks
};

class Pangenome {
 public:
  // Past `most` bases, the stretches that were seen longest ago are dropped.
  explicit Pangenome(i64 most);

  void learn(const Genome& genome, const std::vector<Chunk>& chunks);

  View view();

  // The stretches, and the strands that have them end to end.
  std::pair<std::vector<Stretch>, View> save();
  void load(const Stretch* stretches, i64 count, const u32* words);

 private:
  using Kept = std::pair<Stretch, const u32*>;  // with its bases

  struct Slot {
    u32 check, stretch;  // a check of 0 marks a free slot
  };

  Slot& slot_of(u64 hash);
  void keep(Strands& strands, const std::vector<Kept>& kept, int threads);
  void note_chunks(const Strands& strands, i64 start, size_t first);
  void rebuild(const std::vector<Kept>& kept, i64 spare);
  void make_room(i64 wanted);

  const i64 most_;
  std::mutex writing_;
  std::shared_ptr<Strands> strands_;
  std::vector<Stretch> stretches_;
  std::vector<Slot> slots_;  // the chunks that it holds, by hash
  i64 used_slots_ = 0;
  u32 genomes_ = 0;
};

}  // namespace gpucomp::store
