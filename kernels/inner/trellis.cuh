// Viterbi's algorithm on Wolf's syndrome trellis. gpucomp/codes/trellis.py builds the tables.
#pragma once

#include "inner.cuh"

namespace gpucomp::inner {

constexpr int kMaxStateBits = 22;
constexpr int kUnreached = 2 * kMaxBlock;  // heavier than any path

// Each bit of a state is the running sum of one check that is under way. For each position:
struct Trellis {
  const u32* flips;    // the bits of the state that a one there flips
  const u32* closes;   // the bit whose check ends there, or zero
  const u32* targets;  // W words: the bits of the syndrome whose sum that check must equal
  int states;
};

// One position of the trellis. The branches into a state come from state ^ zero and state ^ one.
struct Step {
  const u16* before;
  u16* after;
  u32 zero;
  u32 one;
  u32 closed;

  // Keeps the weight of the lighter way in, and says whether it ends in a one.
  GPUCOMP_FN bool operator()(int state) const {
    const int by_zero = before[state ^ zero], by_one = before[state ^ one] + 1;
    after[state] = u16(state & closed ? kUnreached : lesser(by_zero, by_one));
    return by_one < by_zero;
  }
};

// Finds the lightest error with the stored syndrome and offers it to `accept`. Of several it finds
// the least as an integer. `weights` holds two path metrics for each state, and `choices` a row of
// ceil(states / 32) words for each position.
template <class Team>
GPUCOMP_FN bool guess_by_trellis(const Team& team, const Search& search, const Trellis& trellis,
                                 u32* stored, Vectors& vectors, u16* weights, u32* choices) {
  const int planes = search.planes, states = trellis.states;
  const i64 row = planes_of(states);
  load_syndrome(team, stored, planes, vectors);

  // 1. A check that ends must have summed to its target. Taking the target off frees its bit.
  u32* const odd = vectors.product;
  team.collect(odd, search.block, [&](int i) {
    u32 terms = 0;
    for (int p = 0; p < planes; ++p) terms ^= trellis.targets[i * planes + p] & vectors.syndrome[p];
    return (popcount(terms) & 1) != 0;
  });
  const auto settled = [&](int i) { return odd[i / 32] >> i % 32 & 1 ? trellis.closes[i] : 0; };

  // 2. Forwards: the lightest way into each state.
  u16* before = weights;
  u16* after = weights + states;
  for (int state = team.rank(); state < states; state += team.size()) {
    before[state] = state ? kUnreached : 0;
  }
  team.sync();
  for (int i = 0; i < search.block; ++i) {
    const Step step{before, after, settled(i), settled(i) ^ trellis.flips[i], trellis.closes[i]};
    team.collect(choices + i * row, states, step);
    team.sync();
    u16* const spent = before;
    before = after;
    after = spent;
  }

  // 3. Backwards from the one state in which every check has ended.
  if (team.rank() == 0) {
    for (int p = 0; p < planes; ++p) vectors.error[p] = 0;
    u32 state = 0;
    for (int i = search.block - 1; i >= 0; --i) {
      const u32 bit = choices[i * row + state / 32] >> state % 32 & 1;
      vectors.error[i / 32] |= bit << i % 32;
      state ^= settled(i) ^ (bit ? trellis.flips[i] : 0);
    }
  }
  team.sync();
  return accept(team, search, vectors, stored);
}

}  // namespace gpucomp::inner
