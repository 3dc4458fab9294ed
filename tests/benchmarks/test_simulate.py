import re

import numpy as np
import pytest

from bench import simulate

BASES = simulate.random_bases(400_000, 0)


def test_random_bases_are_seeded_and_even():
    letters, counts = np.unique(BASES, return_counts=True)
    assert letters.tobytes() == b"ACGT"
    assert counts == pytest.approx(100_000, rel=0.02)
    assert np.array_equal(BASES, simulate.random_bases(400_000, 0))
    assert not np.array_equal(BASES, simulate.random_bases(400_000, 1))


def test_every_substitution_changes_a_base():
    assert np.count_nonzero(simulate.substitute(BASES, 0.01, 1) != BASES) == 4000


def test_indels_have_the_stated_kinds_and_lengths():
    short = BASES[:200]
    changes, copies = [], 0
    for seed in range(2000):
        mutated = simulate.mutate(short, seed, substitutions=0, indels=1 / 200)
        changes.append(len(mutated) - len(short))
        if changes[-1] > 0:
            # After a tandem copy, the text up to the first difference ends with what follows it.
            same = np.argmax(np.append(mutated[:200] != short, True))
            copies += same >= changes[-1] and np.array_equal(
                mutated[same:], short[same - changes[-1] :]
            )
    assert 0 not in changes
    assert np.mean(np.array(changes) < 0) == pytest.approx(0.5, abs=0.04)
    assert np.mean(np.abs(changes)) == pytest.approx(2.5, abs=0.15)
    assert 0.32 < copies / 2000 < 0.44  # 35%, and new bases that happen to repeat their neighbours


def test_n_runs_are_kept():
    bases = BASES[:20_000].copy()
    bases.reshape(-1, 100)[:, 40:47] = ord("N")
    mutated = simulate.mutate(bases, 1, substitutions=0.05, indels=0.05)
    assert re.findall(b"N+", mutated.tobytes()) == [b"N" * 7] * 200


@pytest.mark.parametrize("length", [0, 1, 59, 60, 61, 1000])
def test_chunks_do_not_show_in_the_wrapping(tmp_path, length):
    text = BASES[:length].tobytes()
    with (tmp_path / "a.fa").open("wb") as file:
        simulate.write_record(file, "a", np.array_split(BASES[:length], 7))
    lines = [text[start : start + 60] + b"\n" for start in range(0, length, 60)]
    assert (tmp_path / "a.fa").read_bytes() == b">a\n" + b"".join(lines)


def test_a_generated_pair_is_close_and_not_equal(tmp_path):
    records = []
    for mutated in (False, True):
        simulate.write_generated(tmp_path / "a.fa", [50_000, 70_000], 5, mutated)
        records.append([bases.tobytes() for _, bases in simulate.read_fasta(tmp_path / "a.fa")])
    assert [len(record) for record in records[0]] == [50_000, 70_000]
    for reference, relative in zip(*records, strict=True):
        found = [relative[start : start + 100] in reference for start in range(0, 49_000, 100)]
        assert 0.83 < np.mean(found) < 0.95  # (1 - 0.001125)^100 = 0.89


def test_descendants_of_a_draft_differ_and_keep_most_of_it():
    draft = [(str(seed), simulate.random_bases(50_000, seed)) for seed in range(4)]
    words = [bases[at : at + 32] for _, bases in draft for at in range(0, 49_000, 1000)]
    texts = set()
    for contigs in simulate.lineage(draft, 3, 1):
        text = b" ".join(
            c.tobytes() + b" " + simulate.reverse_complement(c).tobytes() for c in contigs
        )
        texts.add(text)
        assert set(text) == set(b"ACGT ")
        assert len(contigs) > len(draft)
        assert sum(word.tobytes() in text for word in words) > 0.9 * len(words)
    assert len(texts) == 3
