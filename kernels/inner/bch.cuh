// Algebraic decoding of the extended BCH codes of gpucomp/codes/bch.py.
// Position 0 has locator 0, and position i ≥ 1 has locator α^(i − 1).
#pragma once

#include "inner.cuh"

namespace gpucomp::inner {

constexpr int kMaxSums = kMaxBlock / 2 - 1;

// GF(2^m), by logarithms.
struct Field {
  const u16* powers;  // α^i for i < order
  const u16* logs;
  int order;  // 2^m − 1

  // An exponent under 2·order, reduced.
  GPUCOMP_FN int wrap(int exponent) const { return exponent < order ? exponent : exponent - order; }

  // a·α^exponent.
  GPUCOMP_FN u32 scale(u32 a, int exponent) const {
    return a ? powers[wrap(logs[a] + exponent)] : 0;
  }

  GPUCOMP_FN u32 times(u32 a, u32 b) const { return b ? scale(a, logs[b]) : 0; }

  // α^(i·j), for i and j under the order. 2^m ≡ 1, so the product's high half adds to its low half.
  GPUCOMP_FN u32 power(int i, int j) const {
    return powers[wrap((i * j & order) + (i * j >> bit_length(order)))];
  }
};

struct Bch {
  Field field;
  const u32* inverse;  // the columns of T⁻¹
  int sums;            // how many odd power sums to use
};

// The memory that a team shares, besides its Vectors.
struct Algebra {
  u16 sums[2 * kMaxSums];  // S_j at [j]
  u16 polynomials[3][kMaxSums + 1];
};

// S_j = Σ α^(j·(i − 1)) over the ones at positions i ≥ 1, for j < 2·code.sums. S_2j is S_j².
template <class Team>
GPUCOMP_FN void power_sums(const Team& team, const Bch& code, const u32* received, int bits,
                           u16* sums) {
  for (int odd = 2 * team.rank() + 1; odd < 2 * code.sums; odd += 2 * team.size()) {
    u32 sum = 0;
    for_each_one(received, bits, [&](int i) { sum ^= i ? code.field.power(odd, i - 1) : 0; });
    for (int j = odd; j < 2 * code.sums; j *= 2) {
      sums[j] = u16(sum);
      sum = code.field.times(sum, sum);
    }
  }
  team.sync();
}

struct Polynomial {
  u16* terms;
  int degree;

  GPUCOMP_FN u32 operator[](int a) const { return 0 <= a && a <= degree ? terms[a] : 0; }
};

// Berlekamp–Massey: the shortest Λ with Σ Λ_a·S_(j − a) = 0 for every j. In a binary code the even
// steps change nothing. Gives up, with a degree of -1, as soon as the degree would pass `most`.
template <class Team>
GPUCOMP_FN Polynomial find_locator(const Team& team, const Bch& code, int most, Algebra& algebra) {
  const Field& field = code.field;
  Polynomial locator{algebra.polynomials[0], 0};
  Polynomial earlier{algebra.polynomials[1], 0};  // Λ before its degree last grew,
  int earlier_step = 0, earlier_log = 0;          // that step, and the log of its discrepancy
  u16* unused = algebra.polynomials[2];
  if (team.rank() == 0) locator.terms[0] = earlier.terms[0] = 1;
  team.sync();

  for (int j = 1; j < 2 * code.sums; j += 2) {
    u32 discrepancy = 0;
    for (int a = team.rank(); a <= locator.degree; a += team.size()) {
      discrepancy ^= field.times(locator.terms[a], algebra.sums[j - a]);
    }
    discrepancy = team.sum(discrepancy);
    if (discrepancy == 0) continue;

    // Λ ← Λ + (Δ / Δ')·x^(j − j')·Λ', where the primes mark the earlier step.
    const Polynomial next{unused, greater(locator.degree, j - locator.degree)};
    if (next.degree > most) return {nullptr, -1};
    const int ratio = field.wrap(field.logs[discrepancy] + field.order - earlier_log);
    for (int a = team.rank(); a <= next.degree; a += team.size()) {
      next.terms[a] = u16(locator[a] ^ field.scale(earlier[a - (j - earlier_step)], ratio));
    }
    team.sync();
    if (next.degree > locator.degree) {
      unused = earlier.terms;
      earlier = locator;
      earlier_step = j;
      earlier_log = field.logs[discrepancy];
    } else {
      unused = locator.terms;
    }
    locator = next;
  }
  return locator;
}

// Sets bit i ≥ 1 of `error` where α^(i − 1) is a root of x^degree·Λ(1/x). Bit 0 is left clear.
template <class Team>
GPUCOMP_FN void find_roots(const Team& team, const Field& field, const Polynomial& locator,
                           int block, u32* error) {
  if (locator.degree <= 1) {  // by far the most common, and needs no search
    const int i = locator.degree ? field.logs[locator.terms[1]] + 1 : block;
    for (int p = team.rank(); p < planes_of(block); p += team.size()) {
      error[p] = u32(i < block && i / 32 == p) << i % 32;
    }
  } else {
    team.collect(error, block, [&](int i) {
      if (i == 0) return false;
      u32 value = 0;
      for (int a = locator.degree, exponent = 0; a >= 0; --a) {
        value ^= field.scale(locator.terms[a], exponent);
        exponent = field.wrap(exponent + i - 1);
      }
      return value == 0;
    });
  }
  team.sync();
}

// Finds the error with the stored syndrome, if one is light enough, and offers it to `accept`.
template <class Team>
GPUCOMP_FN bool guess_by_algebra(const Team& team, const Search& search, const Bch& code,
                                 u32* stored, Vectors& vectors, Algebra& algebra) {
  load_syndrome(team, stored, search.planes, vectors);

  // T⁻¹ of the known bits is a word in the error's coset, so it has the error's power sums.
  multiply(team, code.inverse, search.planes, vectors.syndrome, search.known, vectors.product);
  power_sums(team, code, vectors.product, search.known, algebra.sums);
  const Polynomial locator = find_locator(team, code, lesser(search.radius, code.sums), algebra);
  if (locator.degree < 0) return false;

  // Bit 0 of the syndrome is the overall parity, which position 0 makes up.
  const u32 first = (vectors.syndrome[0] ^ locator.degree) & 1;
  if (locator.degree + int(first) > search.radius) return false;
  find_roots(team, code.field, locator, search.block, vectors.error);
  if (team.rank() == 0) vectors.error[0] |= first;
  team.sync();
  return accept(team, search, vectors, stored);
}

}  // namespace gpucomp::inner
