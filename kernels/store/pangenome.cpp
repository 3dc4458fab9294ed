#include "pangenome.hpp"

#include "../common/parallel.hpp"

namespace gpucomp::store {
namespace {

constexpr int kFlank = 64;  // bases on each side of a new chunk, in which a look-up can start
constexpr int kLongestStretch = 1 << 16;  // so that a genome need not be dropped all at once
constexpr i64 kFirstRoom = 1 << 16;
constexpr int kBasesPerSlot = 64;  // at most; a chunk has about 80
constexpr i64 kGrowth = 3;

}  // namespace

Pangenome::Pangenome(i64 most) : most_(most / kBlock * kBlock) { rebuild({}, 0); }

Pangenome::Slot& Pangenome::slot_of(u64 hash) {
  for (u64 at = hash >> 32;; ++at) {
    Slot& slot = slots_[at & (slots_.size() - 1)];
    if (slot.check == 0 || slot.check == (u32(hash) | 1)) return slot;
  }
}

void Pangenome::learn(const Genome& genome, const std::vector<Chunk>& chunks) {
  const std::lock_guard<std::mutex> hold(writing_);
  ++genomes_;
  std::vector<std::pair<i64, i64>> fresh;
  i64 wanted = kSlack;
  for (size_t i = 0; i < chunks.size(); ++i) {
    __builtin_prefetch(
        &slots_[chunks[std::min(i + 16, chunks.size() - 1)].hash >> 32 & (slots_.size() - 1)]);
    if (const Slot& slot = slot_of(chunks[i].hash); slot.check) {
      stretches_[slot.stretch].last_seen = genomes_;
      continue;
    }
    const i64 first = std::max<i64>(chunks[i].start - kFlank, kPad) / kBlock * kBlock;
    const i64 stop =
        std::min(ceil_div(chunks[i].stop + kFlank, kBlock) * kBlock, kPad + genome.size());
    if (fresh.empty() || first > fresh.back().second ||
        stop - fresh.back().first > kLongestStretch) {
      fresh.emplace_back(first, first);
    }
    wanted += stop - fresh.back().second;
    fresh.back().second = stop;
  }
  if (fresh.empty() || wanted > most_ / 2) return;
  make_room(wanted);
  std::vector<Kept> kept;
  for (const auto& [first, stop] : fresh) {
    kept.push_back({{u32(stop - first), genomes_}, genome.words() + first / 16});
  }
  keep(*strands_, kept, 1);
}

void Pangenome::keep(Strands& strands, const std::vector<Kept>& kept, int threads) {
  const i64 start = kPad + strands.size();
  const size_t first = stretches_.size();
  for (const auto& [stretch, words] : kept) {
    strands.append(words, stretch.length);
    stretches_.push_back(stretch);
  }
  // Windows near the end may be searched only once nothing more can be written in their slack.
  strands.append(nullptr, kSlack);
  stretches_.push_back({kSlack, 0});
  parallel_for(2, 1, threads, [&](i64 task, i64) {
    if (task == 0) return strands.index(start, kPad + strands.size() - kSlack);
    note_chunks(strands, start, first);
  });
}

// Of the stretches from `first` on, a few hundred at a time, so that their slots are fetched early.
void Pangenome::note_chunks(const Strands& strands, i64 start, size_t first) {
  std::vector<Chunk> chunks;
  std::vector<u32> owners;
  for (size_t number = first; number < stretches_.size(); ++number) {
    cut_into_chunks(strands, start, start + stretches_[number].length, chunks);
    start += stretches_[number].length;
    while (owners.size() < chunks.size()) {
      __builtin_prefetch(&slots_[chunks[owners.size()].hash >> 32 & (slots_.size() - 1)]);
      owners.push_back(u32(number));
    }
    if (chunks.size() < 256 && number + 1 < stretches_.size()) continue;
    // Only sequence that is full of motifs can fill the table.
    for (size_t i = 0; i < chunks.size() && 8 * used_slots_ < 7 * i64(slots_.size()); ++i) {
      if (Slot& slot = slot_of(chunks[i].hash); !slot.check) {
        slot = {u32(chunks[i].hash) | 1, owners[i]};
        ++used_slots_;
      }
    }
    chunks.clear(), owners.clear();
  }
}

void Pangenome::make_room(i64 wanted) {
  if (strands_->size() + wanted < strands_->room()) return;
  std::vector<Kept> kept;
  const u32* words = strands_->words() + kPad / 16;
  for (const Stretch& stretch : stretches_) {
    if (stretch.last_seen) kept.emplace_back(stretch, words);
    words += stretch.length / 16;
  }
  if (strands_->size() + wanted + 2 * kSlack > most_) {
    // Half of it goes, so that rebuilding costs a constant time for each base that is learnt.
    std::stable_sort(kept.begin(), kept.end(), [](const auto& a, const auto& b) {
      return a.first.last_seen < b.first.last_seen;
    });
    auto first = kept.end();
    for (i64 left = most_ / 2 - 2 * kSlack; first != kept.begin(); --first) {
      if ((left -= first[-1].first.length) < 0) break;
    }
    kept.erase(kept.begin(), first);
  }
  rebuild(kept, wanted);
}

// Searches that are under way go on with the strands that they have.
void Pangenome::rebuild(const std::vector<Kept>& kept, i64 spare) {
  i64 size = 2 * kSlack + spare;
  for (const auto& [stretch, words] : kept) size += stretch.length;
  const i64 room = std::max(std::min(std::max(kGrowth * size, kFirstRoom), most_), size);
  const auto strands = std::make_shared<Strands>(room);
  stretches_.clear();
  slots_.assign(u64(1) << (64 - __builtin_clzll((room - 1) / kBasesPerSlot)), {});
  used_slots_ = 0;
  keep(*strands, kept, 2);
  strands_ = strands;
}

View Pangenome::view() {
  const std::lock_guard<std::mutex> hold(writing_);
  return {strands_, strands_->size()};
}

std::pair<std::vector<Stretch>, View> Pangenome::save() {
  const std::lock_guard<std::mutex> hold(writing_);
  return {stretches_, {strands_, strands_->size()}};
}

void Pangenome::load(const Stretch* stretches, i64 count, const u32* words) {
  const std::lock_guard<std::mutex> hold(writing_);
  std::vector<Kept> kept;
  for (const Stretch* stretch = stretches; stretch != stretches + count; ++stretch) {
    if (stretch->last_seen) kept.emplace_back(*stretch, words);
    genomes_ = std::max(genomes_, stretch->last_seen);
    words += stretch->length / 16;
  }
  rebuild(kept, 0);
}

}  // namespace gpucomp::store
