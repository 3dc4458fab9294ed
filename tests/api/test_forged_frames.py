"""Version 2's tables and frames, forged with checksums that agree: the right bytes or an error."""

import tracemalloc
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

import gpucomp
from gpucomp import DataError, GpucompError, decompress
from gpucomp.archive.container import unpack
from gpucomp.sequence import side_stream
from gpucomp.tree.format.frames import MASK_DIGEST_BYTES, Table, frame_digest, mask_digest
from gpucomp.tree.format.parts import Extras
from gpucomp.wire import sized, varints
from tests.api.kinds import NEAR, REPETITIVE, SAMPLE
from tests.api.test_damage import case_of, edited, forged, in_upper_case, pulled
from tests.second_decoder.sequence import read_bases
from tests.second_decoder.wire import packed

SEEDS, MASK, RUNS, COPIES, SYNDROMES = range(5)
FEWER = settings(max_examples=settings().max_examples // 2)  # each opens the archive three ways
REFERENCES = {"frames": NEAR, "copies": REPETITIVE}


class Forgery:
    """A framed archive taken apart. Its lengths and totals are made to agree when it is joined."""

    def __init__(self, kind):
        self.archive = case_of(kind).archive
        opened = unpack(self.archive, "the archive")
        table = Table(opened)
        self.summary, self.rows, self.lines = table.summary, table.frames, table.lines
        self.parts = [
            [opened.parity[offset + start : offset + stop] for start, stop in pairwise(row.edges)]
            for row, offset in zip(table.frames, table.offsets, strict=True)
        ]

    def change(self, number, **fields):
        self.rows[number] = self.rows[number]._replace(**fields)

    def joined(self, **changes):
        rows, parity = [], b""
        for row, (seeds, mask, runs, copies, syndromes) in zip(self.rows, self.parts, strict=True):
            lengths = {"mask_length": len(mask), "runs_length": len(runs)}
            rows.append(row._replace(seeds=len(seeds) // 8, copies_length=len(copies), **lengths))
            size = 4 * min(max(row.symbols, 0), 1000)
            parity += seeds + mask + runs + copies + syndromes[:size].ljust(size, b"\0")
        summary = self.summary._replace(
            frames=len(rows),
            bases=sum(row.bases for row in rows),
            symbols=sum(max(row.symbols, 0) for row in rows),
        )
        fields = {"parameters": summary.to_bytes(), "side": b"".join(self.lines), "parity": parity}
        fields["table"] = b"".join(row.to_bytes() for row in rows)
        return forged(self.archive, **fields | changes)


def near(value):
    return st.integers(max(value - 40, 0), value + 40) | st.integers(0, 2**48 - 1)


@contextmanager
def or_a_clear_error():
    try:
        yield
    except GpucompError as error:
        assert 1 <= len(str(error).splitlines()) <= 2


@contextmanager
def refused_in_little_memory():
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match="damaged"):
            yield
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forged")

    def check(archive, original, reference, data):
        backend = data.draw(st.sampled_from(["cpu", "numpy"]))
        with or_a_clear_error():
            gpucomp.info(archive)
        with or_a_clear_error():
            assert decompress(archive, reference, backend=backend) == original
        uppercase = data.draw(st.booleans())
        with or_a_clear_error():
            restored = pulled(archive, folder, reference, uppercase)
            assert restored == (in_upper_case(original) if uppercase else original)

    return check


@pytest.mark.parametrize("kind", ["frames", "copies", "flat"])
def test_an_untouched_forgery_is_the_archive(kind):
    assert Forgery(kind).joined() == case_of(kind).archive


@pytest.mark.parametrize("kind", REFERENCES)
@FEWER
@given(data=st.data())
def test_forged_rows(kind, check, data):
    forgery = Forgery(kind)
    number = data.draw(st.integers(0, len(forgery.rows) - 1))
    for field in data.draw(
        st.sets(st.sampled_from(["size", "bases", "copied", "sources"]), max_size=2)
    ):
        forgery.change(number, **{field: data.draw(near(getattr(forgery.rows[number], field)))})
    size = sum(row.size for row in forgery.rows)
    check(forgery.joined(size=size), case_of(kind).original, REFERENCES[kind], data)


@pytest.mark.parametrize("kind", REFERENCES)
@FEWER
@given(data=st.data())
def test_forged_parts(kind, check, data):
    forgery = Forgery(kind)
    number = data.draw(st.integers(0, len(forgery.rows) - 1))
    parts, part = forgery.parts[number], data.draw(st.sampled_from(range(5)))
    if part == MASK and data.draw(st.booleans()):
        mask = data.draw(edited(parts[MASK][:-MASK_DIGEST_BYTES]))
        parts[MASK] = mask + mask_digest(forgery.rows[number].digest, mask)
    else:
        parts[part] = data.draw(edited(parts[part]))
    check(forgery.joined(), case_of(kind).original, REFERENCES[kind], data)


@FEWER
@given(data=st.data())
def test_forged_layouts_that_pass_the_frames_digest(data):
    """Such a frame is another valid file's, so only the whole file's digest can refuse it."""
    forgery = Forgery("frames")
    bases = read_bases(SAMPLE)[: forgery.rows[0].bases]
    lines, runs = forgery.lines[0], forgery.parts[0][RUNS]
    if data.draw(st.booleans()):
        lines = forgery.lines[0] = data.draw(edited(lines))
    else:
        runs = forgery.parts[0][RUNS] = data.draw(edited(runs))
    digest = frame_digest(np.frombuffer(packed(bases), np.uint32), lines, runs)
    mask = forgery.parts[0][MASK][:-MASK_DIGEST_BYTES]
    forgery.parts[0][MASK] = mask + mask_digest(digest, mask)
    forgery.change(0, digest=digest)
    with or_a_clear_error():
        gpucomp.info(forgery.joined())
    with or_a_clear_error():
        assert decompress(forgery.joined()) == SAMPLE


def list_of(*columns):
    return b"".join(side_stream.encode_part(varints(*column), 1) for column in columns)


@FEWER
@given(data=st.data())
def test_forged_copies(check, data):
    """The lengths still add up, so that the copies are made."""
    forgery = Forgery("copies")
    number = data.draw(st.sampled_from([n for n, row in enumerate(forgery.rows) if row.copied]))
    row = forgery.rows[number]
    cuts = data.draw(st.sets(st.integers(0, row.copied), max_size=3))
    lengths = [stop - start for start, stop in pairwise([0, *sorted(cuts), row.copied])]
    skips, steps, end, diagonal = [], [], 0, 0
    for length in lengths:
        skips.append(data.draw(st.integers(0, row.coded // len(lengths) + 1)))
        target, reverse = end + skips[-1], data.draw(st.booleans())
        first = -16 * sum(r.words for r in forgery.rows[number - row.sources.bit_length() : number])
        lowest = first + (length - 1) * reverse
        edges = [lowest - 1, lowest, -1, 0, target - 1, target, -(2**39), 2**39]
        source = data.draw(st.integers(min(lowest, target), target) | st.sampled_from(edges))
        step = source + (target if reverse else -target) - diagonal
        steps.append(2 * (2 * step if step >= 0 else -2 * step - 1) + reverse)
        end, diagonal = target + length, diagonal + step
    forgery.parts[number][COPIES] = list_of(skips, lengths, steps)
    check(forgery.joined(), REPETITIVE, REPETITIVE, data)


@FEWER
@given(data=st.data())
def test_false_seeds_do_not_mislead_a_pull_with_hints(tmp_path_factory, data):
    forgery = Forgery("frames")
    for parts in forgery.parts:
        true = np.frombuffer(parts[SEEDS], "<u8").tolist()
        places = st.integers(0, 4000) | st.integers(0, 2**26 - 1)
        moved = st.builds(lambda seed, at: seed >> 26 << 26 | at, st.sampled_from(true), places)
        seeds = data.draw(st.lists(moved | st.sampled_from(true), max_size=20))
        parts[SEEDS] = np.array(seeds, "<u8").tobytes()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gpucomp.tree.complete.decoding.SMALL_REFERENCE", 0)
        assert pulled(forgery.joined(), tmp_path_factory.mktemp("seeds"), NEAR) == SAMPLE


@FEWER
@given(data=st.data())
def test_forged_tables_of_tree_archives(check, data):
    archive = case_of("like").archive
    extras = Extras.of(unpack(archive, "the archive"))
    field = data.draw(st.sampled_from(["runs", "mask", "like"]))
    if field == "like":
        genome = bytes(8) + sized(data.draw(st.binary(max_size=300)))
        table = extras._replace(like=()).to_bytes()[:-1] + varints(data.draw(near(1))) + genome
    else:
        table = extras._replace(**{field: data.draw(edited(getattr(extras, field)))}).to_bytes()
    check(forged(archive, table=table), SAMPLE, NEAR, data)


@pytest.mark.parametrize("claim", [2**25, 2**35])
@pytest.mark.parametrize("field", ["bases", "seeds", "mask_length", "runs_length", "copies_length"])
def test_a_huge_frame_is_refused_before_it_is_allocated(field, claim):
    forgery = Forgery("copies")
    forgery.change(1, **{"size": claim, field: claim})
    table = b"".join(row.to_bytes() for row in forgery.rows)
    archive = forgery.joined(table=table, size=sum(row.size for row in forgery.rows))
    with refused_in_little_memory():
        decompress(archive)


@pytest.mark.parametrize("claim", [2**25 + 1, 2**35])
def test_a_copy_longer_than_any_frame_is_not_made(claim):
    forgery = Forgery("copies")
    forgery.change(2, size=claim, bases=claim, copied=claim)
    forgery.parts[2][COPIES] = list_of([0], [claim], [2])
    archive = forgery.joined(size=sum(row.size for row in forgery.rows))
    with refused_in_little_memory():
        decompress(archive)


@pytest.mark.parametrize("claim", [600, 2**26])
def test_a_list_of_copies_is_not_expanded_past_its_limit(claim):
    forgery, bomb = Forgery("copies"), zstandard.compress(bytes(2**26))
    forgery.parts[2][COPIES] = 3 * (varints(2 * claim + 1) + sized(bomb))
    with pytest.raises(DataError, match="size"):
        decompress(forgery.joined())


@pytest.mark.parametrize("field", ["frames", "bases", "symbols"])
def test_a_huge_total_is_refused_before_it_is_allocated(field):
    forgery = Forgery("frames")
    archive = forgery.joined(parameters=forgery.summary._replace(**{field: 2**35}).to_bytes())
    with refused_in_little_memory():
        decompress(archive)


@pytest.mark.parametrize("before", [b"", b"\0", b"\0\0", b"\0\0\0"])
def test_a_huge_count_in_a_tree_archives_table_is_refused(before):
    archive = forged(case_of("like").archive, table=before + varints(2**40) + bytes(20))
    with refused_in_little_memory():
        decompress(archive, NEAR)


@pytest.mark.parametrize("claim", [2**35, 2**50])
def test_a_huge_tree_is_refused_before_it_is_allocated(claim):
    archive = case_of("planned").archive
    parameters = varints(1, claim) + unpack(archive, "the archive").header.parameters[3:]
    with refused_in_little_memory():
        decompress(forged(archive, size=claim, parameters=parameters), NEAR)


def test_a_damaged_frame_never_goes_down_a_pipe(capfdbinary):
    forgery = Forgery("frames")
    forgery.parts[1][SYNDROMES] = bytes(4) + forgery.parts[1][SYNDROMES][4:]
    with pytest.raises(DataError, match="frame 2 fails its digest"):
        gpucomp.decompress_file(forgery.joined(), "-")
    assert capfdbinary.readouterr().out == SAMPLE[: forgery.rows[0].size]


def test_later_search_rules_ask_for_an_upgrade():
    archive = case_of("like").archive
    parameters = b"\x02" + unpack(archive, "the archive").header.parameters[1:]
    with pytest.raises(DataError, match=r"rules number 2.*Upgrade"):
        decompress(forged(archive, parameters=parameters), NEAR)


@pytest.mark.parametrize(("kind", "version"), [("stored", 2), ("frames", 1)])
def test_a_kind_in_the_wrong_version_is_unknown(kind, version):
    with pytest.raises(DataError, match="does not know"):
        decompress(forged(case_of(kind).archive, version=version, table=b""))


def test_a_table_where_none_belongs_is_refused():
    archive, _, reference, _ = case_of("flat-hamming")
    with pytest.raises(DataError, match="does not use"):
        decompress(forged(archive, table=b"x"), reference)
