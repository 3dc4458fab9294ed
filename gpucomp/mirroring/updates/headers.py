"""The headers that a receiver lacks: as erasures if they are few, and else in compressed blocks."""

import numpy as np

from gpucomp.arrays import Indices, ceil_div
from gpucomp.device import Backend
from gpucomp.mirroring.updates.records import LONGEST, Hashes, Records
from gpucomp.mirroring.updates.sidecar import (
    HEADERS,
    LENGTH_BYTES,
    MOST_HEADER_WORDS,
    WORD_BYTES,
    Sidecar,
    completed,
    damaged,
    syndromes,
)
from gpucomp.sequence import side_stream
from gpucomp.wire import Cursor

_LEVEL = 9


def block_of(records: Records, numbers: range) -> bytes:
    return side_stream.encode_part(b"".join(records.header(n) or b"\n" for n in numbers), _LEVEL)


def syndromes_of(records: Records, blocks_size: int, backend: Backend) -> tuple[bytes, bytes]:
    """Of the headers' lengths, and of their words as far as that is cheaper than the blocks."""
    lengths = records.places[:, 1]
    first = syndromes(lengths.astype(np.uint64), LENGTH_BYTES, len(lengths), backend)
    if not 0 < _word_counts(lengths).sum() <= MOST_HEADER_WORDS:
        return first, b""
    words = _words(records, lengths)
    count = min(len(words), ceil_div(blocks_size, WORD_BYTES))
    return first, syndromes(words, WORD_BYTES, count, backend)


def fetch(sidecar: Sidecar, new: Records, lacking: Indices, backend: Backend) -> None:
    """Put these records' headers in their places. The others must be there, and these empty."""
    shape = sidecar.shape
    usual = new.places[:, 1].sum() / max(shape.records - len(lacking), 1) or LONGEST
    counts = np.bincount(lacking // shape.block, minlength=len(shape.blocks))
    is_cheaper = counts * (usual + LENGTH_BYTES) >= sidecar.block_sizes[HEADERS]
    in_block = is_cheaper[lacking // shape.block] | (not sidecar.word_syndromes)
    rest = lacking[~in_block]

    wanted = range(sidecar.lengths, sidecar.lengths + len(rest) * LENGTH_BYTES)
    prefix = _from_blocks(sidecar, new, lacking[in_block], wanted)
    known = new.places[:, 1].astype(np.uint64)
    lengths = completed(known, rest, prefix, LENGTH_BYTES, backend).astype(np.int64)
    sizes = _word_counts(lengths)
    if (count := int(sizes[rest].sum())) > sidecar.word_syndromes:
        _from_blocks(sidecar, new, rest, range(0))
    elif count:
        if lengths.max() > LONGEST or sizes.sum() > MOST_HEADER_WORDS:
            raise damaged("a header has an impossible length")
        lost = np.flatnonzero(np.repeat(np.isin(np.arange(shape.records), rest), sizes))
        (prefix,) = sidecar.read([range(sidecar.words, sidecar.words + count * WORD_BYTES)])
        words = completed(_words(new, lengths), lost, prefix, WORD_BYTES, backend)
        address = new.spool.add(words[lost].astype("<u4").tobytes())
        new.places[rest, 0] = address + (np.cumsum(sizes[rest]) - sizes[rest]) * WORD_BYTES
        new.places[rest, 1] = lengths[rest]


def _word_counts(lengths: Indices) -> Indices:
    return -(-lengths // WORD_BYTES)


def _words(records: Records, lengths: Indices) -> Hashes:
    """The headers end to end, each filled up with zeros to the words that its length needs."""
    text = bytearray()
    for number, count in enumerate(map(int, _word_counts(lengths))):
        text += records.header(number).ljust(count * WORD_BYTES, b"\0")
    return np.frombuffer(text, "<u4").astype(np.uint64)


def _from_blocks(sidecar: Sidecar, new: Records, lacking: Indices, also: range) -> bytes:
    """Returns one more range, which shares the request."""
    blocks = sidecar.blocks_with(lacking, HEADERS)
    more, *parts = sidecar.read([also, *blocks.values()])
    for number, part in zip(blocks, parts, strict=True):
        block = sidecar.shape.blocks[number]
        text = side_stream.decode_part(Cursor(part, "headers"), LONGEST * len(block))
        sizes = np.array([len(line) + 1 for line in text.split(b"\n")[:-1]])
        if len(sizes) != len(block) or sizes.max() > LONGEST:
            raise damaged("a block has the wrong headers")
        new.places[block, 0] = new.spool.add(text) + np.cumsum(sizes) - sizes
        new.places[block, 1] = sizes * (sizes > 1)  # a lone line break stands for no header
    return more
