// The rounds of one level on the host.
#include "rounds.cuh"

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

// Without `hits`, the first rounds. With one for each row, those and the rounds after them.
void follow(Input<u32> reference, Output<u32> guess, int size, std::array<int, 4> most,
            Output<i64> table, Input<i64> hits, Input<u32> shifters, Input<u32> terms,
            const std::array<PatternArrays, 3>& patterns, int threads, bool portable) {
  require_size(size);
  const i64 count = i64(table.nbytes() / sizeof(Row));
  require(table.nbytes() % sizeof(Row) == 0 && (!hits.size() || length(hits) == count), "ragged");
  Row* const rows = reinterpret_cast<Row*>(table.data());
  const i64 last_start = length(reference) * kLeafSize - size - kMargin;
  const HostSearch search(as_tables(reference, shifters, terms, patterns), as_limits(most),
                          portable);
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
        for (int side = 0; side < 2 && i + 1 < end; ++side) {
          search.prefetch(due[i + 1].attempt.positions[side], due[i + 1].attempt.efforts[side],
                          size);
        }
        const auto& [row, attempt] = due[i];
        const Match match = search.into(
            guess.data() + row->node * (size / kLeafSize), u32(row->syndrome), int(row->length),
            attempt.positions[0], attempt.efforts[0], attempt.positions[1], attempt.efforts[1]);
        if (match) row->head = match.head, row->tail = match.tail, row->round = round;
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
