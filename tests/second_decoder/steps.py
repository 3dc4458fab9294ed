"""The seven steps that match one node (docs/internals/tree.md, Following diagonals)."""

from typing import NamedTuple

import numpy as np

from tests.second_decoder.syndromes import CRC, DOWN, prefixes, substitutions, syndrome

NONE, FAR, NEAR, ADJACENT = range(4)
SHIFTS = [sign * shift for shift in range(1, 65) for sign in (-1, 1)]


class Match(NamedTuple):
    bases: np.ndarray
    first: int  # where the window starts that gives the diagonal at the node's start
    last: int  # and at its end


class Node(NamedTuple):
    string: np.ndarray
    target: int
    size: int
    length: int

    def attempts(self, a, a_effort, b, b_effort):
        """Each step's number with a Match or None, in order."""
        far, near = (
            [at for at, effort in ((a, a_effort), (b, b_effort)) if effort >= least]
            for least in (FAR, NEAR)
        )
        flanked = len(far) == 2 and near
        most_unknown = (22 - (self.size.bit_length() - 1)) // 2
        yield from ((1, self.shifted(at, [0])) for at in far)
        yield from ((2, self.shifted(at, SHIFTS)) for at in far)
        if flanked:
            yield 3, self.spliced(a, b, most_unknown)
        if self.size > 1024:
            return
        yield from ((4, self.substituted(at, 2)) for at in near)
        if flanked and a != b:
            yield 5, self.spliced_and_substituted(a, b)
        for d in range(1, 9) if a_effort == ADJACENT else ():
            yield 6, self.spliced(a, a + d, 0)
            yield 6, self.spliced(a, a - d, min(d, most_unknown))
        for d in range(1, 9) if b_effort == ADJACENT else ():
            yield 6, self.spliced(b - d, b, 0)
            yield 6, self.spliced(b + d, b, min(d, most_unknown))
        if self.size <= 128:
            yield from ((7, self.substituted(at, 3)) for at in near)

    def window(self, at):
        return self.string[at : at + self.length]

    def match(self, a, b, cut=0, changes=()):
        bases = np.append(self.window(a)[:cut], self.window(b)[cut:])
        for offset, bits in changes:
            bases[offset] ^= bits
        return Match(bases, a, b)

    def shifted(self, at, shifts):
        sums = prefixes(self.string[at - 64 : at + self.length + 64])
        starts = 64 + np.array(shifts)
        residues = CRC.times(sums[starts + self.length] ^ sums[starts], DOWN[starts]) ^ self.target
        for shift, residue in zip(shifts, residues.tolist(), strict=True):
            changes = substitutions(residue, 1, self.length)
            if changes or not residue:
                return self.match(at + shift, at + shift, changes=changes or ())
        return None

    def substituted(self, at, count):
        changes = substitutions(int(syndrome(self.window(at)) ^ self.target), count, self.length)
        return changes and self.match(at, at, changes=changes)

    def residues(self, a, b):
        """For each cut, the syndrome of the node's difference from the splice."""
        heads, tails = prefixes(self.window(a)), prefixes(self.window(b))
        return (heads ^ tails)[:-1] ^ tails[-1] ^ self.target

    def spliced(self, a, b, unknown):
        trapped = CRC.times(self.residues(a, b), DOWN[: self.length])
        for cut in np.flatnonzero(trapped < 4**unknown).tolist():
            free = min(unknown, self.length - cut)
            if trapped[cut] < 4**free:
                changes = [(cut + i, trapped[cut] >> 2 * i & 3) for i in range(free)]
                return self.match(a, b, cut, changes)
        return None

    def spliced_and_substituted(self, a, b):
        for cut, residue in enumerate(self.residues(a, b).tolist()):
            if changes := substitutions(residue, 1, self.length):
                return self.match(a, b, cut, changes)
        return None
