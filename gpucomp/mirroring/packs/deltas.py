"""A text as a delta against others: zstd, with those as its dictionary.

Line breaks would cut every match short, so texts are first *unwrapped*. The genomes of a pack are
also rid of their soft masks, or *flattened*. See docs/internals/format-index.md.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np
import zstandard

from gpucomp import limits
from gpucomp.archive.container import unpack
from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError
from gpucomp.library.index.entries import PackPiece
from gpucomp.library.index.sections import digest_of
from gpucomp.library.readers import NO_REFERENCES, decode
from gpucomp.wire import Cursor, varints

_ENDINGS = b"\n", b"\r\n"
_MASKED = re.compile(rb"[a-z]{16,}")  # longer than the words of a header
_COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")
_LONGEST_TEXT = 4 * limits.MAX_PACKED_BYTES
_KEPT_BASES = 32
_WINDOW_LOG = 21
# With four letters every hash bucket is crowded, so the search must be deep. The tree strategies
# gain a tenth, and take thirty times as long.
_DEEP_SEARCH = {"strategy": zstandard.STRATEGY_LAZY2, "min_match": 6, "search_log": 7}
# With no dictionary, matches are short and cost more than they save.
_SCANT_SEARCH = {"strategy": zstandard.STRATEGY_FAST, "min_match": 7, "hash_log": 6}


def unwrap(text: bytes) -> bytes:
    """The lengths of a text's lines, and then the lines end to end."""
    is_crlf = b"\r\n" in text and text.count(b"\r\n") == text.count(b"\n")
    lines = text.split(_ENDINGS[is_crlf])
    runs = [varints(width, len(list(run))) for width, run in groupby(map(len, lines))]
    return b"".join([varints(len(runs) << 1 | is_crlf), *runs, *lines])


def wrap(unwrapped: bytes) -> bytes:
    cursor, most = Cursor(unwrapped, "lines"), limits.MAX_PACKED_BYTES + 1
    count, is_crlf = divmod(cursor.varint(), 2)
    runs = [(cursor.varint(most), cursor.varint(most)) for _ in range(count)]
    if sum((width + 1) * repeats for width, repeats in runs) > most:
        raise cursor.damaged("are too long")
    lines: list[bytes] = []
    for width, repeats in runs:
        run = cursor.take(width * repeats)
        lines += np.frombuffer(run, f"V{width}").tolist() if width else [b""] * repeats
    cursor.finish()
    return _ENDINGS[is_crlf].join(lines)


def flatten(text: bytes) -> bytes:
    """Where the unwrapped text has long runs of lower case, and then it with those in upper."""
    unwrapped, numbers, stop = bytearray(unwrap(text)), [], 0
    for match in list(_MASKED.finditer(unwrapped)):
        numbers += [match.start() - stop, len(match[0])]
        unwrapped[match.start() : (stop := match.end())] = match[0].upper()
    return varints(len(numbers) // 2, *numbers) + unwrapped


def unflatten(flattened: bytes) -> bytes:
    cursor = Cursor(flattened, "mask")
    runs = [(cursor.varint(), cursor.varint()) for _ in range(cursor.varint())]
    parts = [part for gap, run in runs for part in (cursor.take(gap), cursor.take(run).lower())]
    return wrap(b"".join([*parts, flattened[cursor.offset :]]))


class Dictionary:
    """Text to code others against. A delta is a zstd frame without its magic number."""

    def __init__(self, text: bytes, *, for_pack: bool) -> None:
        """A pack's base serves many genomes, so it repays a larger hash table. Their deltas state
        their size, which costs a byte and makes them quicker to decode.
        """
        self._for_pack = for_pack
        self._text = zstandard.ZstdCompressionDict(text, zstandard.DICT_TYPE_RAWCONTENT)

    def encode(self, text: bytes) -> bytes:
        return self._compressor.compress(text).removeprefix(zstandard.FRAME_HEADER)

    def decode(self, delta: bytes) -> bytes:
        frame = zstandard.FRAME_HEADER + delta
        with suppress(zstandard.ZstdError):
            if zstandard.frame_content_size(frame) <= _LONGEST_TEXT:
                return self._decompressor.decompress(frame, _LONGEST_TEXT)
        raise DataError("a delta does not decompress")

    @cached_property
    def _compressor(self) -> zstandard.ZstdCompressor:
        bits = max(len(self._text).bit_length(), 8)
        deep = {"hash_log": bits + self._for_pack, "chain_log": bits, **_DEEP_SEARCH}
        parameters = zstandard.ZstdCompressionParameters(
            window_log=_WINDOW_LOG,
            write_content_size=self._for_pack,
            **(deep if self._text else _SCANT_SEARCH),
        )
        return zstandard.ZstdCompressor(dict_data=self._text, compression_params=parameters)

    @cached_property
    def _decompressor(self) -> zstandard.ZstdDecompressor:
        return zstandard.ZstdDecompressor(self._text, 1 << _WINDOW_LOG)


class Unpacker:
    """Gives genomes by their digests, and checks each. `chain_of` must have accepted them."""

    def __init__(
        self,
        pieces: Mapping[bytes, PackPiece],
        bytes_of: Callable[[bytes], bytes],
        held: Mapping[bytes, bytes],
        runtime: Runtime,
    ) -> None:
        self._pieces, self._bytes_of, self._held, self._runtime = pieces, bytes_of, held, runtime
        self.base = lru_cache(_KEPT_BASES)(self._base)

    def text(self, digest: bytes) -> bytes:
        if digest in self._held:
            return self._held[digest]
        base, data = self._pieces[digest].base, self._bytes_of(digest)
        text = unflatten(self.base(base).decode(data)) if base else restored(data, self._runtime)
        if digest_of(text) != digest:
            raise DataError("a genome fails its digest")
        return text

    def _base(self, digest: bytes) -> Dictionary:
        """It has both strands."""
        flattened = flatten(self.text(digest))
        return Dictionary(flattened[::-1].translate(_COMPLEMENT) + flattened, for_pack=True)


def chain_of(digest: bytes, pieces: Mapping[bytes, PackPiece]) -> list[bytes]:
    """A genome, its base, and so on to a whole archive. Empty if it breaks off or is too long."""
    chain: list[bytes] = []
    while digest in pieces and len(chain) <= limits.MAX_DELTA_DEPTH:
        chain.append(digest)
        if not (digest := pieces[digest].base):
            return chain
    return []


def restored(data: bytes, runtime: Runtime) -> bytes:
    """The original of one small archive."""
    archive = unpack(data, "the archive")
    if archive.header.size > limits.MAX_PACKED_BYTES:
        raise DataError("an archive is too large for a pack")
    return b"".join(map(bytes, decode([archive], NO_REFERENCES, Runtime(runtime.backend)).chunks()))
