// The rounds of one level on the host.
#include "rounds.cuh"

#include <cstdint>
#include <vector>

#include "../common/parallel.hpp"
#include "host_search.hpp"
#include "tables.hpp"

namespace gpucomp::tree {
namespace {

struct Due {
  Row* row;
  Attempt attempt;
};

// The open rows whose sides have changed. `next` is scratch space for each row's right neighbour.
void list_due(Row* rows, i64 count, int size, i64 last_start, std::vector<const Row*>& next,
              std::vector<Due>& due) {
  const Row* matched = nullptr;
  for (i64 i = count; i--;) {
    next[i] = matched;
    if (rows[i].round) matched = rows + i;
  }
  matched = nullptr;
  due.clear();
  for (i64 i = 0; i < count; ++i) {
    Row& row = rows[i];
    if (row.round) {
      matched = &row;
      continue;
    }
    i64 asked[2];
    const Attempt attempt =
        attempt_for(row, {side_of(row, 0, matched, size), side_of(row, 1, next[i], size)}, size,
                    last_start, asked);
    row.tried[0] = asked[0], row.tried[1] = asked[1];
    if (attempt.is_new) due.push_back({&row, attempt});
  }
}

// Starts to fetch the windows that the next search will read. Their syndromes would wait for
// memory. Inlined by force, since GCC drops calls to a function that only prefetches.
GPUCOMP_FN void prefetch(const u32* reference, const Attempt& attempt, int size) {
  for (int side = 0; side < 2; ++side) {
    if (attempt.efforts[side] == kNone) continue;
    const auto first = std::uintptr_t(reference) + (attempt.positions[side] - kMaxShift) / 4;
    for (int byte = 0; byte < (size + 2 * kMaxShift) / 4 + 64; byte += 64) {
      __builtin_prefetch(reinterpret_cast<const void*>(first + byte), 0, 2);
    }
  }
}

// Without `hits`, the first rounds. With one for each row, those and the rounds after them.
void follow(Input<u32> reference, Output<u32> guess, int size, std::array<int, 4> most,
            Output<i64> table, Input<i64> hits, Input<u32> shifters, Input<u32> terms,
            const std::array<PatternArrays, 3>& patterns, int threads, bool portable) {
  require_size(size);
  const i64 count = i64(table.nbytes() / sizeof(Row));
  require(table.nbytes() % sizeof(Row) == 0 && (!hits.size() || length(hits) == count), "ragged");
  Row* const rows = reinterpret_cast<Row*>(table.data());
  const i64 last_start = length(reference) * kLeafSize - size - kMargin;
  const SearchTables tables = as_tables(reference, shifters, terms, patterns);
  const EditLimits limits = as_limits(most);
  const bool avx2 = use_avx2(portable);
  std::vector<Due> due;
  for (i64 i = 0; i < count; ++i) {
    require(rows[i].node >= 0 && rows[i].node < length(guess) * kLeafSize / size &&
                rows[i].length > 0 && rows[i].length <= size,
            "no such node");
    if (const i64 hit = hits.size() ? hits.data()[i] : kNowhere;
        hit != kNowhere && !rows[i].round) {
      require(hit >= kMargin && hit <= last_start, "a hit leaves the reference");
      due.push_back({rows + i, {{hit, hit}, {kFar, kFar}, true}});
    }
  }

  const auto run = [&](int round) {
    parallel_for(i64(due.size()), greater(16, (1 << 15) / size), threads, [&](i64 begin, i64 end) {
      for (i64 i = begin; i < end; ++i) {
        if (i + 1 < end) prefetch(tables.reference, due[i + 1].attempt, size);
        Row& row = *due[i].row;
        const Attempt& at = due[i].attempt;
        const Node node{tables, u32(row.syndrome), int(row.length)};
        const Match match = with_node(node, avx2, [&](const auto& steps) {
          return search(steps, limits, at.positions[0], at.efforts[0], at.positions[1],
                        at.efforts[1]);
        });
        if (!match) continue;
        write_match(match, tables.reference, node.length,
                    guess.data() + row.node * (size / kLeafSize));
        row.head = match.head, row.tail = match.tail, row.round = round;
      }
    });
  };
  run(kHitRound);
  std::vector<const Row*> next(count);
  const int first = hits.size() ? kHitRound + 1 : 1;
  for (int round = first; round < first + kRounds; ++round) {
    list_due(rows, count, size, last_start, next, due);
    if (due.empty()) break;
    run(round);
  }
}

}  // namespace

void bind_rounds(nb::module_& m) {
  using nb::arg;
  m.def("follow", follow, arg(), arg().noconvert(), arg(), arg(), arg().noconvert(), arg(), arg(),
        arg(), arg(), arg(), arg(), WithoutGil());
}

}  // namespace gpucomp::tree
