"""From the bytes of a file to its bases and its side stream."""

from collections.abc import Iterable

from gpucomp import limits
from gpucomp.backends import Backend
from gpucomp.backends.protocol.text_streams import decode_numbers
from gpucomp.errors import UsageError
from gpucomp.files.overlap import overlapped
from gpucomp.sequence import opening, side_stream
from gpucomp.sequence.bases import Bases, gaps_of
from gpucomp.sequence.side_stream import SideStream


def parse(chunks: Iterable[bytes], backend: Backend) -> tuple[Bases, bytes]:
    """Split any bytes into bases and the side stream from which `Layout` restores the rest."""
    bases, side = _scan(chunks, backend, runs_only=False)
    return bases, side_stream.encode(side)


def parse_reference(chunks: Iterable[bytes], backend: Backend) -> Bases:
    """The bases that `parse` gives, without the cost of a side stream."""
    return _scan(chunks, backend, runs_only=True)[0]


def _scan(chunks: Iterable[bytes], backend: Backend, runs_only: bool) -> tuple[Bases, SideStream]:
    encoding, chunks = opening.detect_encoding(chunks)
    odd_byte = bytearray()
    preamble, text = opening.split_preamble(opening.to_text(chunks, encoding, odd_byte))

    scanner = backend.text.scanner(runs_only)
    for count in overlapped(scanner.feed, text, backend.threads):
        if count > limits.MAX_BASES:
            raise UsageError(
                f"the sequence is longer than the limit of {limits.MAX_BASES:,} bases; "
                "split it into several files"
            )
    words, count, positions, records, streams = scanner.finish()

    gaps = gaps_of(decode_numbers(streams.run_skips), decode_numbers(streams.run_lengths))
    bases = Bases(words, count, positions, *gaps, records)
    return bases, SideStream(encoding, records, streams, preamble, bytes(odd_byte))
