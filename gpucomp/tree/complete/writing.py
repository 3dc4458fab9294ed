"""Writing a complete archive, a frame at a time."""

from collections.abc import Iterable, Sequence

import numpy as np

from gpucomp.archive.body import Body
from gpucomp.archive.container import Fingerprint, Kind, Packed, pack_pieces
from gpucomp.arrays import Symbols, Words
from gpucomp.device import Backend
from gpucomp.sequence import side_stream
from gpucomp.sequence.encoding import Encoding, Text
from gpucomp.sequence.framing import ParsedFrame, parse_frames
from gpucomp.threads import overlapped
from gpucomp.tree.backends.kernels import tree_kernels
from gpucomp.tree.format import codec, seeds
from gpucomp.tree.format.frames import Frame, Summary, frame_digest, mask_digest
from gpucomp.tree.format.parts import SYMBOL
from gpucomp.tree.format.repeats import Repeats


class FrameWriter:
    """Codes all frames but the last as they are read. That one waits for its tree.

    So a batch of small genomes, which have one frame each, can share a kernel launch.
    """

    def __init__(
        self, chunks: Iterable[bytes], folder: str | None, backend: Backend, version: int
    ) -> None:
        """The table comes first, so frames wait in memory or, if they are many, in `folder`."""
        self._backend = backend
        self._latest_version, self._version = version, 2
        self._body = Body(folder)
        self._repeats = Repeats(backend)
        self._frames: list[Frame] = []
        self._lines: list[bytes] = []
        self._text = Text(chunks)
        self._words: list[Words] = []
        frames = parse_frames(self._text.chunks, backend)
        for _ in overlapped(self._add, frames, backend.threads, first=1, in_flight=1):
            pass

    def take_words(self) -> Words:
        """The last frame's literals, whose tree `finish` takes."""
        return self._words.pop()

    def finish(
        self, fingerprint: Fingerprint, levels: Sequence[Symbols], earlier: object
    ) -> Packed:
        self._add_parity(levels)
        frames, text = self._frames, self._text
        bases, symbols = sum(f.bases for f in frames), sum(f.symbols for f in frames)
        return pack_pieces(
            Kind.FRAMES,
            version=self._version,
            digest=fingerprint.digest,
            size=fingerprint.size,
            parameters=Summary(
                len(frames), bases, symbols, text.encoding, text.odd_byte
            ).to_bytes(),
            side=b"".join(self._lines),
            table=b"".join(frame.to_bytes() for frame in frames),
            parity=self._body,
        )

    def _add(self, parsed: ParsedFrame) -> None:
        backend, bases = self._backend, parsed.bases
        sample = seeds.sample_of(bases.words, bases.count, backend)
        literals, count, copies, sources = self._repeats.remove(bases, parsed.side.streams, sample)
        if copies:
            sample = seeds.sample_of(literals, count, backend)
        (chosen,) = seeds.choose(literals, count, sample, seeds.usual_count(count), backend)

        level = side_stream.level_for(parsed.side, self._text.encoding, count, bool(copies))
        lines, runs, mask = side_stream.encode_apart(parsed.side, level)
        may_shorten = self._latest_version > 2 and self._text.encoding is not Encoding.FLAT_FILE
        if may_shorten and (shorter := side_stream.shorter_lines(parsed.side, lines, level)):
            lines, self._version = shorter, 3
        digest = frame_digest(bases.words, lines, runs)
        mask = mask and mask + mask_digest(digest, mask)
        lengths = len(chosen), len(mask), len(runs), len(copies)
        self._frames.append(
            Frame(parsed.size, bases.count, bases.count - count, sources, *lengths, digest)
        )
        self._lines.append(lines)
        self._body.append(chosen.tobytes() + mask + runs + copies)
        if parsed.is_last:
            self._words.append(literals)
        else:
            self._add_parity(tree_kernels(backend).analyse([literals])[0])

    def _add_parity(self, levels: Sequence[Symbols]) -> None:
        for symbols in codec.encode(levels, list(map(len, levels)), self._backend):
            self._body.append(symbols.astype(SYMBOL, copy=False).view(np.uint8).data)
