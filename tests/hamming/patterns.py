"""Bit strings for the hamming scheme's tests, and differences built to hurt it."""

import numpy as np

from gpucomp import hamming
from gpucomp.codes import bch
from gpucomp.codes.binary import bits_of, integers_of, words_of


def words(value, plan):
    """The bit string of an integer."""
    return words_of([value], -(-plan.length * plan.width // 32))[0]


def random_value(rng, bits):
    return int.from_bytes(rng.bytes(-(-bits // 8)), "little") & (1 << bits) - 1


def letters_changed(pattern, width):
    if width == 2:
        pattern = (pattern | pattern >> 1) & int("55" * (pattern.bit_length() // 8 + 1), 16)
    return pattern.bit_count()


def changed_at(letters, plan, rng):
    """A pattern that changes these letters, each to any other."""
    changes = np.zeros((plan.length, plan.width), np.uint8)
    values = rng.integers(1, 1 << plan.width, len(letters))
    changes[letters] = values[:, None] >> np.arange(plan.width) & 1
    return integers_of(changes.reshape(1, -1))[0]


def scattered(plan, rng, count=None):
    count = plan.budget if count is None else count
    return changed_at(rng.choice(plan.length, count, replace=False), plan, rng)


def burst(plan, first):
    """Every bit of `budget` letters in a row."""
    return (1 << plan.budget * plan.width) - 1 << first * plan.width


def assert_decodes(plan, backend, patterns, seed=0, encoder=None):
    """Returns how many patterns there were."""
    value = random_value(np.random.default_rng(seed), plan.length * plan.width)
    original = words(value, plan)
    parity = hamming.encode(original, plan, encoder or backend)
    assert len(parity) == plan.parity_bytes
    count = 0
    for pattern in patterns:
        assert letters_changed(pattern, plan.width) <= plan.budget
        decoded = hamming.decode(parity, plan, words(value ^ pattern, plan), backend)
        assert decoded is not None, f"gave up on {pattern:#x}"
        assert decoded.tobytes() == original.tobytes(), f"wrong on {pattern:#x}"
        count += 1
    return count


def light_codeword(plan, level, rng, tries):
    """A light word that the levels before this one cannot see, and that this one can.

    Each try eliminates the columns in a random order, and looks at the words that fall out.
    """
    columns = integers_of(bits_of(bch.transform(plan.block).columns, level.start + level.bits))
    before = (1 << level.start) - 1
    found = []
    for _ in range(tries):
        pivots = {}
        for position in rng.permutation(plan.block).tolist():
            syndrome, word = columns[position], 1 << position
            while (top := (syndrome & before).bit_length()) in pivots:
                syndrome, word = syndrome ^ pivots[top][0], word ^ pivots[top][1]
            if top:
                pivots[top] = syndrome, word
            elif syndrome:
                found.append(word)
    return min(found, key=int.bit_count)


def against(plan, level, rng, tries=1):
    """Two patterns of exactly the budget: the most sub-blocks unguessed, and most misguessed."""
    # The shortest run that is past the radius, at a letter where it changes this level's symbol.
    columns = bits_of(bch.transform(plan.block).columns, plan.block)[:, level.start :]
    run = level.radius + 1
    places = range(plan.block - run, -1, -1)
    first = next(
        place
        for place in places
        if place % plan.width == 0
        and np.bitwise_xor.reduce(columns[place : place + run, : level.bits]).any()
    )
    unguessed = (1 << run) - 1 << first
    misguessed = light_codeword(plan, level, rng, tries)
    for _ in range(level.radius):  # the decoder adds these bits, and so completes the codeword
        misguessed &= misguessed - 1
    return [_spend(plan, [unguessed], rng), _spend(plan, [misguessed, unguessed], rng)]


def _spend(plan, choices, rng):
    """Gives each of `choices` in turn to as many sub-blocks as the budget pays for."""
    free = rng.permutation(plan.length * plan.width // plan.block).tolist()
    pattern, left = 0, plan.budget
    for errors in choices:
        price = letters_changed(errors, plan.width)
        while free and price <= left:
            pattern |= errors << plan.block * free.pop()
            left -= price
    # What is left goes a letter to a sub-block, where it takes nothing from the attack.
    while free and left:
        pattern |= 1 << plan.block * free.pop()
        left -= 1
    assert letters_changed(pattern, plan.width) == plan.budget
    return pattern
