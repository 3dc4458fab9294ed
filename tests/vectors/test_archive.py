from contextlib import suppress
from random import Random

import pytest
from blake3 import blake3

from gpucomp import vectors
from gpucomp.archive.container import Kind, pack, unpack
from gpucomp.errors import DataError, GpucompError, ReferenceMismatchError, UsageError
from gpucomp.vectors.archive import describe
from gpucomp.vectors.linear import seeded_hash
from gpucomp.wire import varints
from tests.vectors import second_decoder
from tests.vectors.sets import space

Y = "101100111000111100001"
SET = ["101100111000111100010", "001100111000111100011", "010011000111000011110"]

# Archives that exist must stay readable, so these bits never change.
PINNED = {
    "hash of y": ({"construction": 1, "seed": 1}, "000000110100110"),
    "hash of z1": ({"construction": 2, "seed": 2**64 - 1}, "01011101010111111"),
    "best is 2": ({"construction": "best", "hash_bits": 1, "seed": 0}, "1001010111111"),
    "best is 1": ({"construction": "best", "hash_bits": 9, "seed": 0}, "00110111111"),
    "fallback": ({"construction": 1, "hash_bits": 0}, "1101100111000111100001"),
    "syndrome": ({"construction": 3}, "001011101"),
}
pinned = pytest.mark.parametrize(("options", "bits"), PINNED.values(), ids=PINNED)


def archive_of(options):
    return vectors.encode(Y, "2/21", references=SET, **options).to_bytes()


def repacked(data, **changes):
    """The archive with other contents, under valid checksums."""
    archive = unpack(data, "test")
    fields = {name: getattr(archive.header, name) for name in ("digest", "size", "parameters")}
    fields |= {"side": archive.side, "parity": archive.parity}
    return pack(Kind.VECTOR, **fields | changes)


@pinned
def test_a_decoder_written_from_the_docs_reads_every_kind_of_code(options, bits):
    data = archive_of(options)
    code = vectors.Code.from_bytes(data)
    assert (code.bits, code.to_bytes()) == (bits, data)
    assert describe(unpack(data, "test").header).plan["code_bits"] == len(bits)
    for z in SET[:2]:
        assert second_decoder.decode(data, z, SET) == vectors.decode(code, z, references=SET) == Y


def test_the_format_is_pinned():
    assert seeded_hash(12, 3, seed=0).rows == (0x759, 0x3D7, 0xAFE)
    archives = b"".join(archive_of(options) for options, _ in PINNED.values())
    assert blake3(archives).hexdigest(16) == "bf83ca7ae8297a267a1b7d3da7b79cab"


@pytest.mark.parametrize("construction", [1, 2, 3])
def test_no_reference_gives_a_wrong_vector(construction):
    y, references = "00000001", ["00000000", "11110000", "00001111"]
    narrow = {1: {"hash_bits": 4, "seed": 1}, 2: {"hash_bits": 0}, 3: {}}[construction]
    code = vectors.encode(y, "1/8", construction=construction, references=references, **narrow)
    assert not code.fallback
    restored = []
    for z in space(8):
        with suppress(ReferenceMismatchError):
            restored.append(vectors.decode(code, z, references=references))
    assert set(restored) == {y}
    assert len(restored) <= vectors.ball_size(8, 1)


@pinned
def test_forged_fields_give_an_error_or_the_right_vector(options, bits):
    data, rng, refused = archive_of(options), Random(bits), 0
    archive = unpack(data, "test")
    for _ in range(150):
        name = rng.choice(["parameters", "parity"])
        forged = bytearray(archive.parity if name == "parity" else archive.header.parameters)
        at = rng.randrange(len(forged))
        forged[at : at + rng.randint(0, 1)] = bytes([rng.randrange(24)]) * rng.randint(0, 1)
        try:
            code = vectors.Code.from_bytes(repacked(data, **{name: bytes(forged)}))
            assert vectors.decode(code, SET[0], references=SET) == Y
        except GpucompError:
            refused += 1
    assert refused > 50


@pytest.mark.parametrize(
    "changes",
    [
        {"size": 0},
        {"size": 4097},
        {"side": b"\0"},
        {"parameters": varints(1, 22, 14, 0, 13)},
        {"parameters": varints(1, 2, 0, 0, 0), "parity": b""},
        {"parameters": varints(3, 2, 2**40)},
    ],
)
def test_impossible_headers_are_damage(changes):
    with pytest.raises(DataError, match="damaged"):
        vectors.Code.from_bytes(repacked(archive_of({"construction": 1}), **changes))


def test_a_decoder_refuses_a_search_past_the_limit():
    changes = {"size": 256, "parameters": varints(1, 100, 8, 0, 7), "parity": b"\0"}
    code = vectors.Code.from_bytes(repacked(archive_of({"construction": 1}), **changes))
    with pytest.raises(UsageError, match="candidates"):
        vectors.decode(code, "0" * 256)


def test_another_kind_of_archive_is_refused():
    other = pack(Kind.STORED, digest=bytes(32), size=0, parameters=b"", side=b"", parity=b"")
    with pytest.raises(UsageError, match="not a vector archive"):
        vectors.Code.from_bytes(other)
