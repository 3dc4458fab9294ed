#include "search.hpp"

#include <numeric>

#include "scanner.hpp"

namespace gpucomp::store {
namespace {

using tree::kAdjacent, tree::kFar, tree::kNear, tree::kNone;

// Nodes across which a flank is worth the costly steps, and across which it lends its diagonal.
constexpr int kNearNodes = 1, kReach = 16, kExhaustiveNearNodes = 3, kExhaustiveReach = 256;
constexpr int kLongestInPangenome = 1024;  // node; few of its stretches are longer
constexpr int kPlacesInRelative = 3, kPlacesInPangenome = kMostPlaces;  // of a k-mer, the latest
constexpr int kFurtherScans = 512 | 128;  // the sizes at which all relatives are scanned
constexpr int kEditedWindows = 2;         // on each side
constexpr int kLongestUnshifted = 256;
constexpr i64 kShortRecord = 4096;
constexpr int kProbes = 2048;
constexpr int kBlocksToKmer = 8;
constexpr int kShortestFirstScan = 512;

// Bases, so that 2^16 cells cover both strands.
i64 cell_in(const Genome& genome) { return (2 * genome.size() >> 16) + 1; }

}  // namespace

Search::Search(Sources sources, i64 count, std::vector<Cut> cuts, bool avx2, u32* guess)
    : relatives_(sources.relatives.begin(), sources.relatives.end()),
      pangenome_(std::move(sources.pangenome)),
      first_scan_(sources.first_scan),
      care_(sources.care),
      count_(count),
      cuts_(std::move(cuts)),
      contigs_{0},
      avx2_(avx2),
      guess_(guess),
      given_(std::move(sources.trace)) {
  // An assembly's contigs come in any order. Short records, such as genes, tend to keep theirs, and
  // an exhaustive search can afford to assume that of all.
  if (care_ == Care::kExhaustive || count < kShortRecord * i64(cuts_.size())) {
    for (Cut& cut : cuts_) cut.starts_contig = false;
  }
  cuts_.push_back({count, true});
  for (const Cut& cut : cuts_) {
    if (cut.starts_contig && cut.position > contigs_.back()) contigs_.push_back(cut.position);
  }
  // Related genomes often start and end together. There is nothing to look up beside the ends.
  const View* nearest = relatives_.empty() ? nullptr : &relatives_[0].view;
  const i64 surplus = nearest ? relatives_[0].genome.count - count : 0;
  flanks_.push_back({0, {nearest, kPad}, contigs_[1], {}});
  flanks_.push_back({count, {nearest, kPad + surplus}, contigs_.end()[-2], {}});
}

void Search::run(const LevelTables& level, int size, std::vector<Node>& nodes) {
  level_ = &level, size_ = size, nodes_ = &nodes;
  windows_.clear();
  int cut = 0;
  for (Node& node : nodes) {
    while (cuts_[cut].position <= node.start) ++cut;
    node.cut = cut;
    node.length = int(std::min<i64>(size, count_ - node.start));
  }
  trace_.emplace_back();
  if (trace_.size() <= given_.size() && replay()) return;
  given_.clear();
  search();
}

void Search::search() {
  spread();
  for (size_t i = 0; i < relatives_.size(); ++i) {
    const bool is_due = i == 0 || care_ != Care::kLight || size_ & kFurtherScans;
    if (is_due && size_ <= (i ? std::max(first_scan_ / 4, kShortestFirstScan) : first_scan_))
      scan(i);
  }
}

// False if the trace was made from other sources. What has been matched so far is sound all the
// same.
bool Search::replay() {
  const LevelTrace& given = given_[trace_.size() - 1];
  const i64 count = std::max<i64>(nodes_->size(), 1);
  bool holds = true;
  spread();
  for (auto hit = given.hits.begin(); holds && hit != given.hits.end(); spread()) {
    for (const i64 relative = hit->index / count;
         hit != given.hits.end() && hit->index / count == relative; ++hit) {
      holds &= take(*hit);
    }
  }
  if (holds && trace_.back().matches == given.matches) return true;
  for (Node& node : *nodes_) node.followed[0] = node.followed[1] = -1;
  return false;
}

// Whether the trace says that no step will match this node.
bool Search::is_futile(Node& node, int effort) {
  std::vector<bool>& matches = trace_.back().matches;
  if (node.bit < 0 && effort >= kNear) {
    node.bit = int(matches.size());
    matches.push_back(false);
  }
  if (given_.empty() || node.bit < 0) return false;
  const std::vector<bool>& given = given_[trace_.size() - 1].matches;
  return size_t(node.bit) >= given.size() || !given[node.bit];
}

Matcher Search::matcher_for(const Node& node) const {
  u32* const bases = guess_ + node.start / tree::kLeafSize;
  return {level_->tables, level_->limits, avx2_, node.syndrome, node.length, bases};
}

bool Search::close(Node& node, const Matcher& matcher) {
  if (node.bit >= 0) trace_.back().matches[node.bit] = true;
  const i64 stop = node.start + node.length;
  const Diagonal head{matcher.head.source, matcher.head.position - node.start};
  const Diagonal tail{matcher.tail.source, matcher.tail.position - node.start};
  node.given = int(flanks_.size());
  flanks_.push_back(flank_at(stop, 0, tail));
  flanks_.push_back(flank_at(node.start, 1, head));
  copied_.push_back({node.start, node.length, head});
  return true;
}

// The cheap steps go as far as they can before the costly ones, which then have both flanks.
void Search::spread() {
  sweep(0, false);
  for (int side = 1; sweep(side, false);) side ^= 1;
  for (int side = 0; sweep(side, true);) side ^= 1;
}

// Passes each match on to the nodes after it: to the right for side 0, and to the left for 1.
bool Search::sweep(int side, bool with_edits) {
  bool found = false;
  int last = -1;
  for (size_t i = 0; i < nodes_->size(); ++i) {
    Node& node = (*nodes_)[side ? nodes_->size() - 1 - i : i];
    if (node.is_open()) {
      int& flank = node.flanks[side];
      if (last >= 0 && (side ? flanks_[last].edge < flanks_[flank].edge
                             : flanks_[last].edge > flanks_[flank].edge)) {
        flank = last;
      }
      found |= (node.followed[side] != flank && follow(node, side)) ||
               (with_edits && node.wants_edits && edit(node));
    }
    if (!node.is_open()) last = node.given + side;
  }
  return found;
}

i64 Search::gap_of(const Node& node, int side) const {
  const i64 edge = flanks_[node.flanks[side]].edge;
  return side ? edge - node.start - node.length : node.start - edge;
}

int Search::effort_for(const Node& node, int side) const {
  const bool is_exhaustive = care_ == Care::kExhaustive;
  const i64 gap = gap_of(node, side), limit = flanks_[node.flanks[side]].limit;
  // The next contig may follow in the relative too, which is worth one try.
  if (side ? node.start + node.length <= limit : node.start >= limit) {
    return gap <= (is_exhaustive ? kExhaustiveReach : 1) * size_ ? kFar : kNone;
  }
  const i64 near = is_exhaustive ? kExhaustiveNearNodes : kNearNodes;
  const i64 reach = is_exhaustive ? kExhaustiveReach : kReach;
  return gap == 0 ? kAdjacent : gap <= near * size_ ? kNear : gap <= reach * size_ ? kFar : kNone;
}

// Tries the distinct windows that a flank suggests, its own first, and keeps them for `edit`.
bool Search::follow(Node& node, int side) {
  node.followed[side] = node.flanks[side];
  node.windows[side] = int(windows_.size()), node.counts[side] = 0;
  const int effort = effort_for(node, side);
  if (effort == kNone || is_futile(node, effort)) return false;
  Matcher matcher = matcher_for(node);
  const auto tried = [&] {
    return Windows{windows_.data() + node.windows[side], node.counts[side]};
  };
  const auto attempt = [&](const Diagonal& diagonal) {
    Window window{diagonal.source, node.start + diagonal.offset};
    if (!matcher.open(window)) return false;
    const auto is_same = [&](const Window& other) { return other.syndrome == window.syndrome; };
    if (std::any_of(windows_.begin() + node.windows[side], windows_.end(), is_same)) return false;
    windows_.push_back(window);
    ++node.counts[side];
    return matcher.copy(window);
  };
  Flank& flank = flanks_[node.flanks[side]];
  // Right beside a flank, a short node seldom needs a shift that an indel would not give.
  const bool shifts = effort < kAdjacent || size_ > kLongestUnshifted || care_ == Care::kExhaustive;
  bool found = attempt(flank.own) || (shifts && node.counts[side] && matcher.shift(tried()[0]));
  // Two or three substitutions take less time than a look-up's misses of the cache.
  if (!found && effort >= kNear && node.counts[side] && level_->limits.edits > 1) {
    found = matcher.edit(tried()[0], kNear, {}, kNone);
  }
  for (const bool in_pangenome : {false, true}) {
    if (found || effort < kNear || (in_pangenome && size_ > kLongestInPangenome)) break;
    if (flank.first[in_pangenome] < 0) look_up(flank, in_pangenome);
    const Diagonal *first = others_.data() + flank.first[in_pangenome],
                   *stop = others_.data() + flank.stop[in_pangenome];
    for (const Diagonal* each = first; each != stop; ++each) {
      each->source->strands->prefetch(node.start + each->offset, node.length);
    }
    found = std::any_of(first, stop, attempt);
  }
  if (!found && node.counts[side] > 1) {
    found = (shifts && matcher.shift(tried()[1])) || matcher.combine(tried(), side);
  }
  node.wants_edits = true;
  return found && close(node, matcher);
}

bool Search::edit(Node& node) {
  node.wants_edits = false;
  const int efforts[] = {effort_for(node, 0), effort_for(node, 1)};
  if (std::max(efforts[0], efforts[1]) < kNear || is_futile(node, kNone)) return false;

  Matcher matcher = matcher_for(node);
  const Windows sides[] = {{windows_.data() + node.windows[0], node.counts[0]},
                           {windows_.data() + node.windows[1], node.counts[1]}};
  const Cut* cut = &cuts_[node.cut];
  const i64 stop = node.start + node.length;
  bool found =
      cut->position < stop && matcher.join(sides[0], sides[1], int(cut->position - node.start));
  for (int i = 0; !found && i < kEditedWindows; ++i) {
    if (i >= std::max(sides[0].size, sides[1].size)) break;
    // A side with no other window still serves a splice, but its costly steps have failed.
    const auto window = [&](int side) {
      return sides[side].size ? sides[side][i < sides[side].size ? i : 0] : Window{};
    };
    const auto effort = [&](int side) {
      return std::min<int>(efforts[side], i >= sides[side].size ? kFar : i ? kNear : kAdjacent);
    };
    found = matcher.edit(window(0), effort(0), window(1), effort(1));
  }
  return found && close(node, matcher);
}

// The start of the sampled k-mer that is nearest to an edge, on its known side; or -1.
i64 Search::kmer_beside(i64 edge, int side) const {
  for (int step = 0; step < kBlocksToKmer; ++step) {
    const i64 block = side ? edge + step * kBlock : edge - kKmer + 1 - (step + 1) * kBlock;
    if (block < 0 || block + kBlock + kKmer > count_) break;
    if (const u64 bits = sampled_kmers(guess_, block)) {
      return block + (side ? __builtin_ctzll(bits) : 63 - __builtin_clzll(bits)) / 2;
    }
  }
  return -1;
}

Search::Flank Search::flank_at(i64 edge, int side, const Diagonal& own) const {
  const i64 limit = side ? std::upper_bound(contigs_.begin(), contigs_.end(), edge)[-1]
                         : *std::lower_bound(contigs_.begin(), contigs_.end(), edge);
  const i64 start = kmer_beside(edge, side);
  if (start < 0) return {edge, own, limit, {}};
  return {edge, own, limit, {-1, -1}, {}, start, block_at(guess_, start) & kKmerMask};
}

void Search::look_up(Flank& flank, bool in_pangenome) {
  const auto find_in = [&](const View& source, int most) {
    source.find(flank.kmer, most, [&](i64 position) {
      const i64 offset = position - flank.kmer_start;
      if (&source != flank.own.source || offset != flank.own.offset) {
        others_.push_back({&source, offset});
      }
    });
  };
  flank.first[in_pangenome] = int(others_.size());
  if (in_pangenome) {
    find_in(pangenome_, kPlacesInPangenome);
  } else {
    pangenome_.strands->prefetch(flank.kmer);
    for (const Relative& relative : relatives_) relative.genome.prefetch(flank.kmer);
    for (const Relative& relative : relatives_) find_in(relative.view, kPlacesInRelative);
  }
  flank.stop[in_pangenome] = int(others_.size());
}

// Between two near flanks the place is known, and it is the edits that are too many.
bool Search::is_sought(const Node& node) const {
  const Cut& cut = cuts_[node.cut];
  const bool is_whole =
      node.length == size_ && !(cut.starts_contig && cut.position < node.start + size_);
  return node.is_open() && is_whole &&
         (care_ == Care::kExhaustive || std::min(effort_for(node, 0), effort_for(node, 1)) < kNear);
}

// Whether next to nothing has matched so far.
bool Search::is_stranger() const {
  const auto add_length = [](i64 sum, const Copied& copied) { return sum + copied.length; };
  return std::accumulate(copied_.begin(), copied_.end(), i64(0), add_length) < count_ / 128;
}

void Search::scan(size_t number) {
  // Many targets make a scan slow. In a stranger a few will do, since any hit spreads.
  const size_t stride = is_stranger() ? nodes_->size() / kProbes + 1 : 1;
  std::vector<Node*> sought;
  std::vector<u32> targets;
  for (Node& node : *nodes_) {
    if ((&node - nodes_->data()) % stride || !is_sought(node)) continue;
    sought.push_back(&node);
    targets.push_back(node.syndrome);
  }
  if (targets.empty()) return;
  Relative& relative = relatives_[number];
  if (number || care_ != Care::kExhaustive) relative.account_for(copied_, guess_);
  const Genome& genome = relative.genome;
  Scanner scanner(level_->tables, size_, targets, avx2_);
  std::vector<Scanner::Hit> hits;
  relative.each_unmarked(std::min<i64>(2 * size_, genome.size()), [&](i64 start, i64 length) {
    if (length < size_) return;
    for (const i64 from : {start, genome.mirror(start, length)}) {
      scanner.scan(genome.words(), from, from + length - size_ + 1, hits);
    }
  });

  // A hit that the one before it will lead to is left to that, and takes no room in the trace.
  std::sort(hits.begin(), hits.end(), [](auto& a, auto& b) { return a.target < b.target; });
  for (size_t i = 0; i < hits.size(); ++i) {
    const Node& node = *sought[hits[i].target];
    if (i) {
      const Node& before = *sought[hits[i - 1].target];
      const i64 distance = node.start - before.start;
      const i64 drift = hits[i].position - hits[i - 1].position - distance;
      const bool is_cut =
          *std::upper_bound(contigs_.begin(), contigs_.end(), before.start) <= node.start;
      if (!is_cut && distance <= kReach * size_ && std::abs(drift) <= tree::kMaxShift) continue;
    }
    const LevelTrace::Hit hit{i64(number * nodes_->size()) + (&node - nodes_->data()),
                              u16((hits[i].position - kPad) / cell_in(genome))};
    if (take(hit)) trace_.back().hits.push_back(hit);
  }
  if (!hits.empty()) spread();
}

// Closes a node on the first window in a cell that has its syndrome.
bool Search::take(const LevelTrace::Hit& hit) {
  if (hit.index >= i64(relatives_.size() * nodes_->size())) return false;
  const Relative& relative = relatives_[hit.index / nodes_->size()];
  Node& node = (*nodes_)[hit.index % nodes_->size()];
  const i64 cell = cell_in(relative.genome);
  Matcher matcher = matcher_for(node);
  if (!node.is_open() || !matcher.slide({&relative.view, kPad + hit.cell * cell}, cell))
    return false;
  node.bit = -1;  // no step has matched it
  return close(node, matcher);
}

}  // namespace gpucomp::store
