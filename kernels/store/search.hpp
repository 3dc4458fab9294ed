// The search for the open nodes of one genome, level by level, in what the receiver holds.
//
// A node that matches lends its diagonals to the open nodes beside it. Where those fail, a k-mer
// from the known flank is looked up, which gives that place in every relative and in the pangenome.
// Only nodes that no flank explains are scanned for, and only in the stretches of the relatives
// that nothing has matched.
#pragma once

#include <memory>
#include <vector>

#include "matcher.hpp"
#include "relative.hpp"
#include "trace.hpp"

namespace gpucomp::store {

struct LevelTables {
  tree::SearchTables tables;
  tree::EditLimits limits;
};

// Where a contig starts, or a run of symbols that are not bases was taken out.
struct Cut {
  i64 position;
  bool starts_contig;
};

// Each saves a few percent of the bytes, in about twice the time of the one before.
enum class Care { kLight, kThorough, kExhaustive };

// What a descent starts from.
struct Sources {
  std::vector<std::shared_ptr<const Genome>> relatives;  // the nearest first
  View pangenome;
  int first_scan;  // the size of the longest nodes that are likely to occur whole in the nearest
  Care care;
  Trace trace;  // of the same search, if it has been made before
};

// Sides are numbered 0 for the left and 1 for the right.
struct Node {
  i64 start;
  u32 syndrome;
  int flanks[2] = {0, 1};  // the nearest; at first the two ends of the genome
  int given = -1;          // once it has matched: the first of the two flanks that it gives

  // The rest is the search's own, and lasts for one level.
  int length = 0;
  int cut = 0;                 // the first one after its start
  int followed[2] = {-1, -1};  // the flanks whose windows were tried
  int windows[2] = {}, counts[2] = {};
  int bit = -1;  // in the trace, once it has one
  bool wants_edits = false;

  bool is_open() const { return given < 0; }
};

class Search {
 public:
  Search(Sources sources, i64 count, std::vector<Cut> cuts, bool avx2, u32* guess);
  Search(const Search&) = delete;  // diagonals point into it

  // Matches as many as it can of these nodes, which are in order, and writes them into the guess.
  void run(const LevelTables& level, int size, std::vector<Node>& nodes);

  const Trace& trace() const { return trace_; }

 private:
  // The end of some known bases, as the open nodes beyond it see it.
  struct Flank {
    i64 edge;
    Diagonal own;
    i64 limit;  // where its contig ends
    // Ranges of `others_`, once it has been looked up: in the relatives, and in the pangenome.
    int first[2] = {-1, -1}, stop[2] = {};
    // What is looked up. It is fixed at once, so that skipping a futile node changes nothing.
    i64 kmer_start = 0;
    u64 kmer = 0;
  };

  Matcher matcher_for(const Node& node) const;
  bool close(Node& node, const Matcher& matcher);
  void search();
  bool replay();
  bool is_futile(Node& node, int effort);
  void spread();
  bool sweep(int side, bool with_edits);
  bool follow(Node& node, int side);
  bool edit(Node& node);
  i64 gap_of(const Node& node, int side) const;
  int effort_for(const Node& node, int side) const;
  i64 kmer_beside(i64 edge, int side) const;
  Flank flank_at(i64 edge, int side, const Diagonal& own) const;
  void look_up(Flank& flank, bool in_pangenome);
  bool is_sought(const Node& node) const;
  bool is_stranger() const;
  void scan(size_t relative);
  bool take(const LevelTrace::Hit& hit);

  std::vector<Relative> relatives_;
  const View pangenome_;
  const int first_scan_;
  const Care care_;
  const i64 count_;
  std::vector<Cut> cuts_;     // and then the genome's end
  std::vector<i64> contigs_;  // their starts, and then the genome's end
  const bool avx2_;
  u32* const guess_;
  std::vector<Flank> flanks_;
  std::vector<Diagonal> others_;
  std::vector<Copied> copied_;
  Trace given_, trace_;  // the one that is followed, as long as it holds, and the one that is made

  // Of the level that is being searched.
  const LevelTables* level_ = nullptr;
  int size_ = 0;
  std::vector<Node>* nodes_ = nullptr;
  std::vector<Window> windows_;
};

}  // namespace gpucomp::store
