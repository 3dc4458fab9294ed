"""Damaged and forged archives give the right bytes or a clear error."""

import re
import tracemalloc
import zlib
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpucomp
from gpucomp import DataError, GpucompError, decompress
from gpucomp.archive.container import VERSIONS, Kind, pack, unpack
from gpucomp.wire import varints
from tests.api.kinds import KINDS, NEAR, REPETITIVE, SAMPLE


@cache
def case_of(kind):
    return KINDS[kind]()


def flipped_and_cut(archive, stride):
    """Every byte of the header and of the very end, and the rest by `stride`."""
    header, size = len(unpack(archive, "the archive").header.to_bytes()), len(archive)
    for i in sorted({*range(header), *range(header, size, stride), *range(size)[-8:]}):
        yield archive[:i] + bytes([archive[i] ^ 1 << i % 8]) + archive[i + 1 :]
        yield archive[:i]
    yield archive + b"\0"


@pytest.mark.parametrize("kind", KINDS)
def test_damage_at_every_byte_is_called_damage(kind, stride):
    archive, original, reference, earlier = case_of(kind)
    assert decompress(archive, reference, top_ups=earlier) == original
    for damaged in flipped_and_cut(archive, stride):
        with pytest.raises(DataError, match="damaged"):
            decompress(damaged, reference, top_ups=earlier)
        with pytest.raises(DataError, match="damaged"):
            gpucomp.info(damaged)


def pulled(archive, folder, reference, uppercase=False):
    """Nothing is left in the folder, so that one pull cannot resume from another."""
    source, output = folder / "a.gpz", folder / "out"
    source.write_bytes(archive)
    try:
        gpucomp.pull(source, output, reference, uppercase=uppercase)
        return output.read_bytes()
    except GpucompError:
        assert not output.exists()
        raise
    finally:
        for path in folder.iterdir():
            path.unlink()


def in_upper_case(fasta):
    return re.sub(rb"(?m)^[^>].*", lambda line: line[0].upper(), fasta)


@pytest.mark.parametrize(
    ("kind", "reference", "uppercase"),
    [
        ("complete-1", NEAR, False),
        ("planned-1", NEAR, False),
        ("complete", SAMPLE, False),
        ("like", NEAR, True),
        ("frames", SAMPLE, True),
        ("copies", REPETITIVE, False),
        ("copies", None, True),
    ],
)
def test_pull_sees_damage_in_what_it_reads(kind, reference, uppercase, tmp_path, stride):
    archive, original, _, _ = case_of(kind)
    expected = in_upper_case(original) if uppercase else original
    references = reference and gpucomp.References(reference)
    assert pulled(archive, tmp_path, references, uppercase) == expected
    refused, cases = 0, list(flipped_and_cut(archive, stride))
    for damaged in cases:
        try:
            assert pulled(damaged, tmp_path, references, uppercase) == expected
        except DataError:
            refused += 1
    assert refused > len(cases) // 2


def forged(archive, **changes):
    """The archive with some fields replaced, and checksums that agree with them."""
    opened = unpack(archive, "the archive")
    header = opened.header
    fields = {"digest": header.digest, "size": header.size, "parameters": header.parameters}
    fields |= {"kind": header.kind, "side": opened.side, "parity": opened.parity}
    fields |= {"version": header.version, "table": opened.table}
    return pack(**fields | changes)


@st.composite
def edited(draw, data):
    start = draw(st.integers(0, len(data)))
    new = draw(st.binary(max_size=3) | st.integers(0, 2**64).map(varints))
    return data[:start] + new + data[start + draw(st.sampled_from([0, 1, len(new)])) :]


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_forged_fields_never_give_other_bytes(kind, data):
    archive, original, reference, earlier = case_of(kind)
    opened = unpack(archive, "the archive")
    choices = {
        "kind": st.sampled_from(Kind),
        "version": st.sampled_from(VERSIONS),
        "size": st.integers(0, 2**40),
        "parameters": edited(opened.header.parameters),
        "side": edited(opened.side),
        "parity": edited(opened.parity),
    }
    if opened.header.version > 1:
        choices["table"] = edited(opened.table)
    field = data.draw(st.sampled_from(sorted(choices)))
    changed = forged(archive, **{field: data.draw(choices[field])})
    try:
        restored = decompress(changed, reference, top_ups=earlier)
    except GpucompError as error:
        assert 1 <= len(str(error).splitlines()) <= 2
    else:
        assert restored == original


@pytest.mark.parametrize("kind", ["complete-1", "planned-1", "hamming", "bits"])
@pytest.mark.parametrize("claim", [2**35, 2**50])
def test_a_huge_claim_is_refused_before_it_is_allocated(kind, claim):
    archive, _, reference, _ = case_of(kind)
    parameters = varints(claim) + unpack(archive, "the archive").header.parameters[2:]
    tracemalloc.start()
    with pytest.raises(DataError, match="damaged"):
        decompress(forged(archive, size=claim, parameters=parameters), reference)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 << 20


def test_a_forged_length_is_not_padded_out_to():
    plan = varints(1, 2**41, 0, 2049) + bytes(2)
    archive = pack(
        Kind.HAMMING, digest=bytes(32), size=2**38, parameters=plan, side=b"", parity=b""
    )
    with pytest.raises(gpucomp.ReferenceMismatchError):
        decompress(archive, b"short")


@pytest.mark.parametrize("kind", ["stored", "top-up", "top-up-1", "bits"])
def test_a_side_stream_where_none_belongs_is_refused(kind):
    archive, _, reference, earlier = case_of(kind)
    with pytest.raises(DataError, match="damaged"):
        decompress(forged(archive, side=b"x"), reference, top_ups=earlier)


@pytest.mark.parametrize("kind", ["complete", "complete-1", "frames"])
def test_nothing_is_cut_from_an_archive_that_would_not_open(kind):
    with pytest.raises(DataError, match="digest"):
        gpucomp.compress(forged(case_of(kind).archive, digest=bytes(32)), distance="1%")


@pytest.mark.parametrize("kind", ["complete", "complete-1"])
def test_a_wrong_digest_sends_nothing_down_a_pipe(kind, capfdbinary):
    archive = forged(case_of(kind).archive, digest=bytes(32))
    with pytest.raises(DataError, match="digest"):
        gpucomp.decompress_file(archive, "-")
    assert capfdbinary.readouterr().out == b""


def test_a_later_version_asks_for_an_upgrade():
    archive = case_of("stored").archive
    length = len(unpack(archive, "the archive").header.to_bytes())
    header = archive[:4] + b"\x03" + archive[5 : length - 4]
    later = header + zlib.crc32(header).to_bytes(4, "little") + archive[length:]
    with pytest.raises(DataError, match=r"version 3.*Upgrade"):
        decompress(later)
