// One round of a level, a warp for each row of its table.
//
// The host queues all the rounds at once, and the end of a launch is the only barrier between
// blocks. So no launch reads what another warp of it writes:
//
//   before, after   each row's round of matching; the launches swap the two
//   head, tail      written as a row matches, and read only where `before` says that it has
//   is_due          a round that matches a row sets the flag of the next
//
// A round that matches nothing leaves `after` equal to `before`, so the rest may return at once.
#include "rounds.cuh"
#include "warp_search.cuh"

namespace gpucomp::tree {

// The nearest row on one side of row i that has matched, if it may be of use. Nodes are distinct,
// so a row that is d rows away leaves a gap of at least d - 1 nodes.
GPUCOMP_DEVICE const Row* nearest_matched(const Row* rows, const u8* before, i64 count, i64 i,
                                          int side, int size) {
  const i64 useful_gap = lesser(rows[i].sides[side].gap, i64(kReach + 1) * size);
  const int most = int(lesser(side ? count - 1 - i : i, i64(kReach + 1)));
  const int sign = side ? 1 : -1;
  for (int done = 0; done < most && done * size < useful_gap; done += kWarp) {
    const int d = done + 1 + lane_index();
    if (const u32 lanes = __ballot_sync(kAllLanes, d <= most && before[i + sign * d])) {
      return rows + i + sign * (done + __ffs(lanes));
    }
  }
  return nullptr;
}

// What the neighbours of row i now ask of it. This goes on its record as tried.
GPUCOMP_DEVICE Attempt follow_neighbours(Row* rows, const u8* before, i64 count, i64 i, int size,
                                         i64 last_start) {
  Row& row = rows[i];
  const Side sides[2] = {side_of(row, 0, nearest_matched(rows, before, count, i, 0, size), size),
                         side_of(row, 1, nearest_matched(rows, before, count, i, 1, size), size)};
  i64 asked[2];
  const Attempt attempt = attempt_for(row, sides, size, last_start, asked);
  __syncwarp();  // every lane has read the record
  if (attempt.is_new && lane_index() == 0) row.tried[0] = asked[0], row.tried[1] = asked[1];
  return attempt;
}

// Writes each match to the guess, and its head and tail to the table and to two adjacent `ends`.
// Only the hit round reads `target_of`, a row's index in the scan's `hits` or else -1.
extern "C" __global__ void __launch_bounds__(kSearchThreads, 4)
    tree_round(int round, const u8* __restrict__ before, u8* __restrict__ after, u32* is_due,
               i64* table, i64 count, int size, i64 last_start, const i32* __restrict__ target_of,
               const u64* __restrict__ hits, const u32* __restrict__ reference, int shift, int free,
               int indel, int edits, const u32* __restrict__ algebra,
               const u32* __restrict__ back_32, const u32* __restrict__ doubling,
               const u32* __restrict__ terms, const u32* __restrict__ one,
               const u32* __restrict__ two, const u32* __restrict__ three, u32* __restrict__ guess,
               i64* __restrict__ ends) {
  // What the last round before the scan matched has yet to be followed.
  if (round == kHitRound && is_due[round] && grid_thread() == 0) atomicOr(is_due + round + 1, 1u);
  if (round != 1 && round != kHitRound && !is_due[round]) return;

  __shared__ SearchTables tables;
  if (threadIdx.x == 0) tables = unpack_tables(reference, algebra, terms, one, two, three);
  __syncthreads();

  Row* const rows = reinterpret_cast<Row*>(table);
  bool has_matched = false;
  for (i64 i = grid_warp(); i < count; i += grid_warps()) {
    if (lane_index() == 0) after[i] = before[i];
    if (before[i]) continue;
    Attempt attempt{};
    if (round != kHitRound) {
      attempt = follow_neighbours(rows, before, count, i, size, last_start);
    } else if (target_of[i] >= 0) {
      const i64 hit = i64(hits[target_of[i]]);
      attempt = {{hit, hit}, {kFar, kFar}, hit != kNowhere};
    }
    if (!attempt.is_new) continue;

    Row& row = rows[i];
    const WarpNode node{{tables, u32(row.syndrome), int(row.length)},
                        reinterpret_cast<const Shifter*>(doubling),
                        *reinterpret_cast<const Shifter*>(back_32)};
    const Match match = search(node, {shift, free, indel, edits}, attempt.positions[0],
                               attempt.efforts[0], attempt.positions[1], attempt.efforts[1]);
    if (!match) continue;
    write_match(match, reference, node.length, guess + row.node * (size / kLeafSize));
    if (lane_index() == 0) {
      ends[2 * i] = row.head = match.head;
      ends[2 * i + 1] = row.tail = match.tail;
      after[i] = u8(round);
      has_matched = true;
    }
  }
  if (has_matched) atomicOr(is_due + round + 1, 1u);
}

}  // namespace gpucomp::tree
