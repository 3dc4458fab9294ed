"""The index's bytes: what a reader pays for, and what it refuses."""

import random
import tracemalloc
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpucomp import DataError
from gpucomp.library.index import reading, sections, writing
from gpucomp.library.index.entries import Entry, PackPiece
from gpucomp.transport.source import FileSource
from tests.second_decoder.index import read_second_version

FIRST_VERSION = (Path(__file__).parent.parent / "golden/v1.index").read_bytes()
ENTRIES = [
    Entry("a.gpz", True, 9, 5, bytes(16), bytes(range(10)), 1, 2, b"hint", True, b"starter"),
    Entry("\udcff/b", False, 3, 3, b"x" * 16, b"", -3, 4),
]
PIECES = {bytes(16): PackPiece(b"p" * 8, 70, 9, b"y" * 16), b"y" * 16: PackPiece(b"q" * 8, 3, 50)}


def read(data, state=b"", wants_all=True):
    source = FileSource(BytesIO(data), "the index")
    return reading.read_index(source, state, wants_all), source


def everything_in(data):
    index, _ = read(data)
    return index.whole_entries(), index.pieces(range(len(index.entries)))


class Publisher:
    def __init__(self, count, seeds=14):
        self.rng, self.seeds, self.files, self.data = random.Random(1), seeds, {}, None
        self.update(self.new_names(count))

    def new_names(self, count):
        return [f"{self.rng.getrandbits(40)}.fa.gpz" for _ in range(count)]

    def update(self, written=(), removed=()):
        for name in written:
            digest, sketch = self.rng.randbytes(16), self.rng.randbytes(5 * self.seeds)
            self.files[name] = Entry(name, True, 9, 5, digest, sketch, 1, 2, is_genome=True)
        for name in removed:
            del self.files[name]
        earlier = read(self.data)[0].changesets() if self.data else []
        self.data = writing.encode(sorted(self.files.values()), None, earlier)

    def churn(self):
        some = self.rng.sample(sorted(self.files), 2)
        self.update([*self.new_names(1), some[0]], some[1:])

    def cost_from(self, state):
        """Requests and bytes to catch up, with the sketches of what is new."""
        known = set(reading._parse_state(state)[1].digests)
        index, source = read(self.data, state)
        new = [n for n, entry in enumerate(index.entries) if entry.digest not in known]
        assert {entry.path: entry.digest for entry in index.entries} == {
            name: entry.digest for name, entry in self.files.items()
        }
        for entry in index.detailed(new):
            assert entry.sketch == self.files[entry.path].sketch
        return source.requests, source.bytes_read

    @property
    def state(self):
        return read(self.data)[0].state


def test_a_quiet_day_takes_one_request_and_ten_changes_cost_ten():
    site = Publisher(5000)
    state = site.state
    assert site.cost_from(b"")[0] == 2
    assert site.cost_from(state) == (1, 512)
    site.update([*site.new_names(4), *list(site.files)[:3]], list(site.files)[-3:])
    requests, size = site.cost_from(state)
    assert (requests, size < 1500) == (2, True)


def test_days_skipped_cost_in_proportion_and_the_index_stays_small():
    site, states = Publisher(300), []
    for _ in range(100):
        states.append(site.state)
        site.churn()
    for skipped in (1, 3, 10, 30):
        requests, size = site.cost_from(states[-skipped])
        assert (requests <= 2, size < 700 + 600 * skipped) == (True, True)
    site.cost_from(states[0])
    assert len(read(site.data)[0].changesets()) < 16
    assert len(site.data) < 1.2 * len(writing.encode(list(site.files.values())))


def test_forgotten_removals_and_any_other_state_only_cost_bytes():
    site = Publisher(600)
    state = site.state
    for _ in range(3):
        site.update(site.new_names(1), list(site.files)[:150])
    assert sum(len(changeset.removed) for changeset in read(site.data)[0].changesets()) <= 256
    flipped = site.state[:-1] + b"?"
    for each in (state, flipped, state[:99], b"x", FIRST_VERSION, Publisher(5, 3).state):
        site.cost_from(each)


def test_changesets_of_one_file_and_of_none_are_joined():
    site = Publisher(1)
    site.update(["a", "b"])
    site.update(removed=["a"])
    assert [len(changeset.entries) for changeset in read(site.data)[0].changesets()] == [0, 1, 1]
    site.cost_from(b"")
    table = np.asfortranarray([[1, 2], [3, 4]])  # as numpy may lay out such parts, joined
    assert sections.decode_columns(sections.encode_columns(table), 2).T.tolist() == table.tolist()


def test_a_few_sketches_are_read_without_the_rest():
    site = Publisher(1000, seeds=130)
    index, source = read(site.data, wants_all=False)
    assert [entry.sketch for entry in index.detailed([7, 700])] == [
        site.files[index.entries[number].path].sketch for number in (7, 700)
    ]
    assert (source.requests, source.bytes_read < len(site.data) / 4) == (3, True)


def test_a_plain_reader_agrees_after_many_editions():
    site = Publisher(300)
    for _ in range(9):
        site.churn()
    files, *_ = read_second_version(site.data)
    assert [(file[0].decode(), file[4]) for file in files] == [
        (entry.path, entry.digest) for entry in read(site.data)[0].entries
    ]


def test_the_first_version_gives_times_and_knows_its_old_state():
    index, _ = read(FIRST_VERSION)
    whole = index.whole_entries()
    assert [entry.modified for entry in index.entries] == [entry.modified for entry in whole]
    genome = next(number for number, entry in enumerate(whole) if entry.sketch)
    names = FIRST_VERSION[48:][: int.from_bytes(FIRST_VERSION[12:16], "little")]
    again, source = read(FIRST_VERSION, names)
    assert (source.requests, [e[:5] for e in again.entries]) == (1, [e[:5] for e in whole])
    assert again.detailed([genome])[0].sketch == whole[genome].sketch


@pytest.mark.parametrize("data", [writing.encode(ENTRIES, PIECES), FIRST_VERSION], ids=["2", "1"])
def test_damage_at_every_byte_is_refused(data):
    for i in range(len(data)):
        for damaged in (data[:i], data[:i] + bytes([data[i] ^ 1 << i % 8]) + data[i + 1 :]):
            with pytest.raises(DataError, match="damaged"):
                everything_in(damaged)


def test_what_is_written_is_read():
    assert everything_in(writing.encode(ENTRIES, PIECES)) == (ENTRIES, PIECES)
    assert everything_in(writing.encode([])) == ([], {})


@given(st.integers(0, 19), st.integers(0, 90), st.binary(max_size=9), st.integers(0, 8))
def test_forged_streams_with_right_checksums_give_entries_or_an_error(which, start, new, removed):
    join, count = sections.join_streams, iter(range(99))

    def forge(streams, level):
        forged = [
            each[:start] + new + each[start + removed :] if next(count) == which else each
            for each in streams
        ]
        return join(forged, level)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sections, "join_streams", forge)
        data = writing.encode(ENTRIES, PIECES)
    try:
        entries, pieces = everything_in(data)
    except DataError as error:
        assert "damaged" in str(error) or "limit" in str(error)
    else:
        assert [entry[:5] for entry in entries] == [entry[:5] for entry in ENTRIES]
        assert all(piece.offset >= 0 <= piece.length for piece in pieces.values())


@pytest.mark.parametrize(
    ("version", "fields", "cause"),
    [
        (2, reading.FIELDS.pack(2**31, 1, 60, 5, bytes(16)), "limit"),
        (2, reading.FIELDS.pack(2, 1, 2**31, 5, bytes(16)), "limit"),
        (1, bytes([255] * 36), "limit"),
        (1, bytes(8) + (2**29).to_bytes(28, "little"), "length"),
        (3, bytes(36), "Upgrade"),
    ],
)
def test_claims_are_refused_before_anything_is_allocated(version, fields, cause):
    tracemalloc.start()
    with pytest.raises(DataError, match=cause):
        read(sections.encode_header(version, fields) + bytes(99))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20
