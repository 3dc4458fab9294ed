// Sequence that the receiver holds: both strands, and an index of sampled k-mers.
//
//   | pad | forward ->  ...  room to grow  ...  <- reverse complement | pad |
//
// So a position also names a strand. One thread may append while any number search a View.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <new>

#include "../tree/seeds.cuh"
#include "../tree/syndrome.cuh"

namespace gpucomp::store {

constexpr int kBlock = 32;  // bases in 64 bits
constexpr int kKmer = 20;
constexpr u64 kKmerMask = (u64(1) << 2 * kKmer) - 1;
constexpr int kMostPlaces = 8;  // of one k-mer, that a look-up gives
constexpr int kSlack = 512;  // bases that a step of the search may read on either side of a window
constexpr int kPad = tree::kTopSize + kSlack;

// Zeroed memory whose pages cost nothing until they are written.
class Zeroed {
 public:
  // About the first `busy` bytes will be used.
  Zeroed(size_t bytes, size_t busy) {
    // Look-ups land anywhere, so small pages would each cost a fault, and then a miss of the TLB.
    constexpr size_t kHugePage = 2 << 20;
    const size_t huge = (busy + kHugePage / 2) / kHugePage * kHugePage;
    const size_t alignment = huge ? kHugePage : 1;
    bytes = std::max(bytes, huge);
    size_t room = mapped_ = bytes + alignment - 1;
    start_ = data_ =
        mmap(nullptr, room, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start_ == MAP_FAILED) throw std::bad_alloc();
    std::align(alignment, bytes, data_, room);
#ifdef MADV_HUGEPAGE
    if (huge) madvise(data_, huge, MADV_HUGEPAGE);  // a hint, free to fail
#endif
  }

  Zeroed(const Zeroed&) = delete;
  ~Zeroed() { munmap(start_, mapped_); }

  template <class T>
  T* at(size_t byte) const {
    return reinterpret_cast<T*>(static_cast<u8*>(data_) + byte);
  }

 private:
  void *start_, *data_;
  size_t mapped_;
};

// The 32 bases from any position. Reads 16 bytes.
inline u64 block_at(const u32* words, i64 position) {
  u64 pair[2];
  std::memcpy(pair, words + (position >> 4), sizeof pair);
  const int shift = 2 * (position & 15);
  return pair[0] >> shift | pair[1] << 1 << (63 - shift);
}

inline int count_differences(u64 difference) {
  return __builtin_popcountll((difference | difference >> 1) & tree::kLowBits);
}

// Bit 2i is set if the four bases from i are their own reverse complement, so that both strands
// agree, and start with A or T. That is one place in 32. `next` follows `bases`.
inline u64 palindromes_in(u64 bases, u64 next) {
  const auto from = [&](int base) { return bases >> 2 * base | next << (64 - 2 * base); };
  const u64 paired = (bases ^ from(3)) & (from(1) ^ from(2));
  return paired & paired >> 1 & ~(bases ^ bases >> 1) & tree::kLowBits;
}

// Bit 2i is set if the k-mer at position + i is sampled: it has a palindrome in its middle.
inline u64 sampled_kmers(const u32* words, i64 position) {
  const i64 middle = position + kKmer / 2 - 2;
  return palindromes_in(block_at(words, middle), block_at(words, middle + kBlock));
}

inline u64 other_strand(u64 kmer) { return tree::reverse_complement(kmer) >> (64 - 2 * kKmer); }

class Strands {
 public:
  // Room for so many bases, a multiple of kBlock.
  explicit Strands(i64 room)
      : end_(2 * (kPad + room)),
        most_kmers_(room / 12 + 1),
        shift_(__builtin_clzll(room / 48 | 64)),
        memory_(end_ / 4 + head_bytes() + sizeof(Link) * (most_kmers_ + 1),
                end_ / 4 + head_bytes() + sizeof(Link) * room / 32),
        words_(memory_.at<u32>(0)),
        heads_(memory_.at<u32>(end_ / 4)),
        links_(memory_.at<Link>(end_ / 4 + head_bytes())) {}

  const u32* words() const { return words_; }
  i64 room() const { return end_ / 2 - kPad; }
  i64 size() const { return size_; }
  i64 bytes() const { return size() / 2 + i64(sizeof(Link)) * kmers_ + head_bytes(); }

  // Where the other strand of a window starts.
  i64 mirror(i64 position, i64 length) const { return end_ - position - length; }

  // Appends whole blocks, or A's if `from` is null.
  void append(const u32* from, i64 count) {
    const i64 start = kPad + size();
    if (from) {
      std::memcpy(&words_[start / 16], from, count / 4);
      for (i64 done = 0; done < count; done += kBlock) {
        u64 block;
        std::memcpy(&block, from + done / 16, sizeof block);
        block = tree::reverse_complement(block);
        std::memcpy(&words_[mirror(start + done, kBlock) / 16], &block, sizeof block);
      }
    }
    size_ += count;
  }

  // Enters the sampled k-mers of forward positions that have been appended.
  void index(i64 start, i64 stop) {
    constexpr int kAhead = 16;  // k-mers whose heads are on their way from memory
    i64 linked = kmers_;
    const auto link = [&] {
      Link& entry = links_[++linked];
      u32& head = heads_[entry.next];
      entry.next = head;
      __atomic_store_n(&head, u32(linked), __ATOMIC_RELEASE);
    };
    for (i64 block = start; block < stop; block += kBlock) {
      for (u64 bits = sampled_kmers(words(), block); bits; bits &= bits - 1) {
        const i64 position = block + __builtin_ctzll(bits) / 2;
        if (position + kKmer > stop || kmers_ == most_kmers_) break;
        const u32 bucket = bucket_of(kmer_at(position), kmer_at(mirror(position, kKmer)));
        __builtin_prefetch(&heads_[bucket]);
        links_[++kmers_] = {u32(position), bucket};
        if (kmers_ - linked > kAhead) link();
      }
    }
    while (linked < kmers_) link();
  }

  void prefetch(u64 kmer) const {
    __builtin_prefetch(heads_ + bucket_of(kmer, other_strand(kmer)));
  }

  void prefetch(i64 position, int length) const {
    if (position < 0 || position + length > end_) return;
    __builtin_prefetch(words_ + position / 16);
    __builtin_prefetch(words_ + (position + length) / 16);
  }

  // Calls found(position) for the latest few places of a sampled k-mer, on either strand, among the
  // first `size` bases.
  template <class Found>
  void find(u64 kmer, i64 size, int most, const Found& found) const {
    const u64 reverse = other_strand(kmer);
    u32 at = __atomic_load_n(&heads_[bucket_of(kmer, reverse)], __ATOMIC_ACQUIRE);
    while (at && links_[at].position >= kPad + size) at = links_[at].next;
    // A few more than are wanted, since other k-mers share the chain. All are fetched at once.
    u32 positions[kMostPlaces + 4], *stop = positions;
    for (; at && stop != positions + most + 4; at = links_[at].next) {
      __builtin_prefetch(words_ + (*stop++ = links_[at].position) / 16);
    }
    for (const u32* position = positions; position != stop && most; ++position) {
      const u64 there = kmer_at(*position);
      if (there != kmer && there != reverse) continue;
      found(there == kmer ? *position : mirror(*position, kKmer));
      --most;
    }
  }

 private:
  struct Link {
    u32 position, next;  // `next` is the bucket until it is linked
  };

  i64 head_bytes() const { return i64(sizeof(u32)) << (64 - shift_); }

  u64 kmer_at(i64 position) const {
    u64 bytes;
    std::memcpy(&bytes, reinterpret_cast<const u8*>(words()) + (position >> 2), sizeof bytes);
    return bytes >> 2 * (position & 3) & kKmerMask;
  }

  u32 bucket_of(u64 kmer, u64 reverse) const {
    return u32(std::min(kmer, reverse) * 0x9E3779B97F4A7C15 >> shift_);
  }

  const i64 end_, most_kmers_;
  const int shift_;
  const Zeroed memory_;
  u32 *const words_, *const heads_;
  Link* const links_;  // 0 ends a chain
  i64 kmers_ = 0;
  i64 size_ = 0;
};

// Strands as they were at one time. What is appended later does not show, so a search finds the
// same whatever other threads do meanwhile.
struct View {
  std::shared_ptr<const Strands> strands;
  i64 size = 0;

  const u32* words() const { return strands->words(); }

  // Whether a window may be searched: its slack is inside, and nobody is writing there.
  bool holds(i64 position, i64 length) const {
    const i64 forward = std::min(position, strands->mirror(position, length));
    return forward >= kSlack &&
           (size == strands->room() || forward + length + kSlack <= kPad + size);
  }

  template <class Found>
  void find(u64 kmer, int most, const Found& found) const {
    strands->find(kmer, size, most, found);
  }
};

}  // namespace gpucomp::store
