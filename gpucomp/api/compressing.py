"""From an input to an archive, in two stages that a batch can overlap: `read`, then `encode`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain
from math import floor

import numpy as np

from gpucomp import sequence, tree
from gpucomp.api.content import Fingerprint, Input, as_words, listed
from gpucomp.api.decoder import TooFarError, decode
from gpucomp.api.options import CompressOptions, Runtime, opens_archives
from gpucomp.archive.container import MAGIC, Archive, Header, Kind, Packed, pack_pieces, unpack
from gpucomp.archive.source import open_source
from gpucomp.arrays import Symbols, Words
from gpucomp.errors import ReferenceMismatchError, UsageError, printable
from gpucomp.files import describe, read_chunks
from gpucomp.fraction import parse_fraction
from gpucomp.library.references import Reader
from gpucomp.tree.kernels import tree_kernels
from gpucomp.tree.parts import SYMBOL, JoinedParts, TreePart, require_same_input

SCHEMES = ("auto", "tree", "hamming")


@dataclass
class Loaded:
    """An input that has been read, and the scheme that it takes."""

    name: str
    kind: Kind
    digest: bytes
    size: int
    words: Words = field(default_factory=lambda: np.zeros(0, dtype=np.uint32))
    """Packed bases, or the bits of an input that is not DNA."""
    count: int = 0
    """Bases or bits in `words`."""
    width: int = 2
    positions: int = 0
    """The n of floor(p·n)."""
    breaks: int = 0
    side: bytes = b""
    frame: Sequence[bytes] = ()
    """The parity of a stored archive."""


def shape_of(bases: sequence.Bases) -> tree.Shape:
    return tree.Shape(bases.count, max(bases.records - 1, 0) + len(bases.gap_starts))


class Encoder:
    """Checks the options once, then serves any number of inputs, from any thread."""

    def __init__(self, options: CompressOptions, runtime: Runtime) -> None:
        self._runtime = runtime
        distance, novel = options.get("distance"), options.get("novel")
        self._distance = None if distance is None else parse_fraction(distance, "-p")
        self._novel = None if novel is None else parse_fraction(novel, "--novel")
        self._construction = options.get("construction")
        self._block = options.get("block")
        self._like = runtime.reader(options.get("like"))
        self._after = listed(options.get("after"))
        self._verify = runtime.reader(options.get("verify"))
        self._scheme = self._checked_scheme(options.get("scheme", "auto"))
        self._opens_archives = opens_archives({**options, "after": self._after})

    @property
    def other_inputs(self) -> list[Input]:
        return [*self._like.given, *self._after, *self._verify.given]

    def read(self, source: Input) -> Loaded:
        return self._read(describe(source), read_chunks(source, self._runtime.progress))

    def analyse(self, inputs: Sequence[Loaded]) -> list[list[Symbols]]:
        """The trees of several inputs, from one kernel launch. Other kinds get no levels."""
        genomes = [loaded.words for loaded in inputs if loaded.kind == Kind.TREE]
        trees = iter(tree_kernels(self._runtime.backend).analyse(genomes) if genomes else ())
        return [next(trees) if loaded.kind == Kind.TREE else [] for loaded in inputs]

    def encode(self, loaded: Loaded, levels: Sequence[Symbols]) -> Packed:
        with ExitStack() as stack:
            earlier = [Archive(stack.enter_context(open_source(part))) for part in self._after]
            if loaded.kind == Kind.TREE:
                packed = self._encode_tree(loaded, levels, earlier)
            elif loaded.kind == Kind.HAMMING:
                packed = self._encode_hamming(loaded)
            else:
                packed = _packed(loaded, Kind.STORED, b"", loaded.frame)
            if self._verify.given:
                fresh = unpack(b"".join(packed.pieces), "the new archive")
                for references in self._verify.apart():
                    self._check_opens([fresh, *earlier], references)
        return packed

    def would_plan(self, header: Header) -> bool:
        """Whether its input would get this header again. False if only encoding can tell."""
        if header.kind != Kind.TREE or self._scheme == "hamming" or self.other_inputs:
            return False
        shape, allowance = TreePart.of(header).shape, self._allowance
        stops = shape.lengths if allowance is None else tuple(tree.plan(shape, allowance))
        return TreePart(shape, allowance, stops).to_bytes() == header.parameters

    @property
    def _allowance(self) -> tree.Allowance | None:
        if (self._distance, self._novel) == (None, None):
            return None
        return tree.Allowance(
            tree.DEFAULT_DISTANCE if self._distance is None else self._distance,
            tree.DEFAULT_NOVEL if self._novel is None else self._novel,
        )

    def _checked_scheme(self, scheme: str) -> str:
        if scheme not in SCHEMES:
            raise UsageError(
                f"unknown scheme '{printable(scheme)}': choose from {', '.join(SCHEMES)}"
            )
        if self._construction not in (None, 4, 5):
            raise UsageError("--construction is 4 or 5; `gpucomp vectors` has 1, 2 and 3")
        if self._construction is not None or self._block is not None:
            if scheme == "tree":
                raise UsageError("--construction and --block belong to --scheme hamming")
            scheme = "hamming"
        needs_tree = bool(self._like.given or self._after)
        if scheme == "hamming" and (needs_tree or self._novel is not None):
            raise UsageError("--novel, --like and --after belong to --scheme tree")
        if scheme == "hamming" and self._distance is None:
            raise UsageError("the hamming scheme needs -p, the share of positions that may differ")
        return "tree" if needs_tree else scheme

    def _read(self, name: str, chunks: Iterator[bytes]) -> Loaded:
        fingerprint = Fingerprint()
        other, chunks = sequence.sniff(fingerprint.through(chunks))
        if other is not None:
            return self._read_other(name, other, chunks, fingerprint)
        bases, side = sequence.parse(chunks, self._runtime.backend)
        return Loaded(
            name,
            Kind.HAMMING if self._scheme == "hamming" else Kind.TREE,
            fingerprint.digest,
            fingerprint.size,
            bases.words,
            bases.count,
            positions=bases.positions,
            breaks=shape_of(bases).breaks,
            side=side,
        )

    def _read_other(
        self, name: str, what: str, chunks: Iterator[bytes], fingerprint: Fingerprint
    ) -> Loaded:
        start = next(chunks, b"")
        chunks = chain([start], chunks)
        if start.startswith(MAGIC) and self._opens_archives:
            return self._read_complete(unpack(b"".join(chunks), name))
        if self._scheme == "tree":
            raise UsageError(f"{name} is {what}, and the tree scheme takes only DNA in FASTA")
        if self._distance is None:
            from gpucomp.stored import scheme as stored

            frame = stored.encode(chunks)
            self._runtime.notify(f"{name} is {what}, so it is stored with zstd")
            return Loaded(name, Kind.STORED, fingerprint.digest, fingerprint.size, frame=frame)
        words = as_words(chunks)
        self._runtime.notify(f"{name} is {what}, so it takes the hamming scheme, over its bits")
        bits = 8 * fingerprint.size
        return Loaded(
            name, Kind.HAMMING, fingerprint.digest, fingerprint.size, words, bits, 1, bits
        )

    def _read_complete(self, archive: Archive) -> Loaded:
        """A complete archive stands in for the file that it holds."""
        if not JoinedParts([archive]).complete:
            raise UsageError(
                f"{archive.name} needs a reference, so nothing can be cut from it.\n"
                "Give the FASTA or a complete archive."
            )
        original = decode([archive], self._runtime.reader(None), self._runtime)
        return self._read(archive.name, map(bytes, original.chunks()))

    def _check_opens(self, archives: Sequence[Archive], references: Reader) -> None:
        try:
            decode(archives, references, self._runtime).check()
        except TooFarError:
            raise ReferenceMismatchError(
                f"the archive would not open with {describe(references.given[0])}, so it was not "
                "written.\nAllow for more differences, or fit it to that genome with --like."
            ) from None

    def _encode_tree(
        self, loaded: Loaded, levels: Sequence[Symbols], earlier: Sequence[Archive]
    ) -> Packed:
        backend, progress = self._runtime.backend, self._runtime.progress
        shape = tree.Shape(loaded.count, loaded.breaks)
        sent = []
        for archive in earlier:
            archive.verify()
            sent.append(require_same_input(archive, loaded.digest, shape, loaded.name).stops)

        allowance = self._allowance
        needs = [] if allowance is None else [tree.plan(shape, allowance)]
        if self._like.given:
            for candidate in self._like.each(backend):
                needs.append(tree.measure(shape, levels, candidate, backend, progress))

        stops = _largest([*(needs or [shape.lengths]), *sent])
        part = TreePart(shape, allowance, stops, _largest(sent) if sent else None)
        if part.starts == part.stops:
            self._runtime.notify(
                "the earlier parts already hold this much, so this one adds nothing"
            )
        parity = [
            symbols[start:].astype(SYMBOL, copy=False).view(np.uint8).data
            for symbols, (start, _) in zip(
                tree.encode(levels, stops, backend, progress), part.spans, strict=True
            )
        ]
        return _packed(loaded, part.kind, part.to_bytes(), parity)

    def _encode_hamming(self, loaded: Loaded) -> Packed:
        from gpucomp import hamming

        budget = floor((self._distance or Fraction(0)) * loaded.positions)
        plan = hamming.plan(
            loaded.count, loaded.width, budget, construction=self._construction, block=self._block
        )
        parity = hamming.encode(loaded.words, plan, self._runtime.backend, self._runtime.progress)
        return _packed(loaded, Kind.HAMMING, plan.to_bytes(), [parity])


def _largest(counts: Sequence[Sequence[int]]) -> tuple[int, ...]:
    return tuple(max(level) for level in zip(*counts, strict=True))


def _packed(
    loaded: Loaded, kind: Kind, parameters: bytes, parity: Sequence[bytes | memoryview]
) -> Packed:
    return pack_pieces(
        kind,
        digest=loaded.digest,
        size=loaded.size,
        parameters=parameters,
        side=b"" if kind == Kind.TOP_UP else loaded.side,
        parity=parity,
    )
