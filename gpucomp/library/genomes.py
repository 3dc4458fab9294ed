"""From a reference, in any form that people have, to its bases."""

import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gpucomp import sequence
from gpucomp.archive.container import unpack
from gpucomp.archive.scheme import DecodedPiece, Runtime
from gpucomp.errors import DataError, ReferenceMismatchError, UsageError
from gpucomp.files import describe, read_chunks
from gpucomp.files.inputs import Input
from gpucomp.files.naming import Location, has_scheme, shown
from gpucomp.files.reading import expanded, reading
from gpucomp.library import readers
from gpucomp.sequence import flat_files, sniffing, two_bit
from gpucomp.sequence.encoding import Text, detect_dialect, peek
from gpucomp.sequence.flat_files import Dialect
from gpucomp.sequence.parsing import joined

_DEEPEST = 4  # a zip can be made to hold itself
_ADVICE = "Give the genome as DNA in FASTA, GenBank, EMBL, GFF3 or 2bit."
_DIALECT_NAMES = {Dialect.GENBANK: "GenBank", Dialect.EMBL: "EMBL", Dialect.GFF: "GFF"}

# A download often has one genome in several forms, so only the best form in it is used.
_FORMS = ("FASTA", "2bit", *_DIALECT_NAMES.values(), "bare")
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.(?!\.?/))")
# What NCBI, Ensembl and the annotators call the genes and transcripts that they cut from a genome.
_EXTRACT = re.compile(
    r"(^|[/_.])(cds|cdna|rna|mrna|ncrna|genes?|transcripts?)(_from_genomic|\.all|\.abinitio)?"
    r"\.(fna|fa|fasta|gbff)(\.\w+)?$|\.(ffn|frn)(\.\w+)?$",
    re.IGNORECASE,
)


class NotSequenceError(DataError):
    """A reference that is sound, but has no genome to give."""


class _AnnotationError(NotSequenceError):
    """Of the reasons to pass over a member, the one that is worth telling."""


def read_genome(source: Input, runtime: Runtime) -> sequence.Bases:
    """The bases of a file, "-" or bytes: the same in every form as for the genome's FASTA."""
    name = "given as bytes" if isinstance(source, bytes) else describe(source)
    path = None if isinstance(source, bytes) else source
    best = _BestForm(runtime)
    best.add(_Part(f"the reference {name}", reference_chunks(source, runtime), path=path))
    return joined(best.genomes, runtime.backend)


def reference_chunks(source: Input, runtime: Runtime) -> Iterator[bytes]:
    if not isinstance(source, bytes) and source != "-" and not os.path.exists(source):
        if has_scheme(source):
            raise UsageError(f"the reference {describe(source)} is a URL; download it first")
        raise ReferenceMismatchError(f"the reference {describe(source)} does not exist")
    return read_chunks(
        source, lambda _, done: runtime.progress("reading reference", done), notify=runtime.notify
    )


class _Part(NamedTuple):
    """A reference, or something inside one."""

    name: str
    chunks: Iterator[bytes]
    depth: int = 0
    is_extract: bool = False
    path: Location | None = None


class _BestForm:
    """The genomes, in their order, that have the best form met so far."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._rank = (True, len(_FORMS))
        self.genomes: list[sequence.Bases] = []

    def add(self, part: _Part) -> None:
        if part.depth > _DEEPEST:
            raise DataError(f"{part.name} is packed more than {_DEEPEST} times over")
        with reading(part.name):
            other, chunks = sequence.sniff(part.chunks)
            part = part._replace(chunks=chunks)
            if other is None:
                self._add_text(part)
            elif other == sniffing.TWO_BIT:
                self._parse(part, "2bit", _two_bit_text(chunks))
            elif other == sniffing.GPZ:
                self._add_archive(part)
            elif other in (sniffing.ZIP, sniffing.TAR):
                self._add_bundle(part, other)
            else:
                raise NotSequenceError(f"{part.name} is {other}.\n{_ADVICE}")

    def _add_text(self, part: _Part) -> None:
        dialect, chunks = detect_dialect(part.chunks)
        if dialect is None:
            start, chunks = peek(chunks, sniffing.PREAMBLE_WINDOW)
            self._parse(part, "FASTA" if b">" in start else "bare", chunks)
        else:
            text = Text(chunks).chunks
            self._parse(
                part, _DIALECT_NAMES[dialect], flat_files.refusing_truncation(text, dialect)
            )

    def _parse(self, part: _Part, form: str, text: Iterable[bytes]) -> None:
        rank = part.is_extract, _FORMS.index(form)
        if rank > self._rank:
            return
        genome = sequence.parse_reference(text, self._runtime.backend)
        if not genome.positions and form in _DIALECT_NAMES.values():
            raise _AnnotationError(
                f"{part.name} is {form} annotation without sequence.\n"
                "Give the genome's FASTA, or download the annotation with its sequence."
            )
        if not genome.positions and part.depth:
            raise NotSequenceError(f"{part.name} has no sequence.\n{_ADVICE}")
        self._keep(rank, genome)

    def _keep(self, rank: tuple[bool, int], genome: sequence.Bases) -> None:
        if rank < self._rank:
            self._rank, self.genomes = rank, []
        self.genomes.append(genome)

    def _add_archive(self, part: _Part) -> None:
        archive = unpack(b"".join(part.chunks), part.name)
        info = readers.reader_of(archive.header, part.name).describe(archive.header)
        if info.needs_reference or info.top_up:
            raise NotSequenceError(
                f"{part.name} is a .gpz archive that itself needs a reference.\n"
                "Restore it first, or give a complete archive."
            )
        runtime = Runtime(self._runtime.backend)  # its progress is not the job's
        original = readers.decode([archive], readers.NO_REFERENCES, runtime)
        if (
            "frames" in info.plan and info.bases and (part.is_extract, 0) <= self._rank
        ):  # no need to print them
            self._keep(
                (part.is_extract, 0),
                joined([*map(_bases_of, original.pieces(masked=False))], runtime.backend),
            )
            return
        chunks = map(bytes, original.chunks())
        self.add(_Part(part.name, chunks, part.depth + 1, part.is_extract))

    def _add_bundle(self, part: _Part, kind: str) -> None:
        from gpucomp.library import bundles

        if kind == sniffing.ZIP:
            members = bundles.zip_members(part.chunks, part.path)
        else:
            members = bundles.tar_members(part.chunks)
        annotation = None
        for path, stored in members:
            path = path.replace("\\", "/")
            if not _LITTER.search(path):
                name = f"{shown(path)} in {part.name}"
                chunks = expanded(stored, name, self._runtime.notify)
                is_extract = part.is_extract or bool(_EXTRACT.search(path))
                try:
                    self.add(_Part(name, chunks, part.depth + 1, is_extract))
                except NotSequenceError as error:
                    annotation = error if isinstance(error, _AnnotationError) else annotation
        if not self.genomes:
            raise annotation or NotSequenceError(
                f"{part.name} is {kind} with no genome in it.\n{_ADVICE}"
            )


def _bases_of(piece: DecodedPiece) -> sequence.Bases:
    _, layout, words = piece
    gaps = layout.gap_starts, layout.gap_lengths
    return sequence.Bases(words, layout.count, layout.positions, *gaps, layout.records)


def _two_bit_text(chunks: Iterator[bytes]) -> Iterator[bytes]:
    yield from two_bit.as_fasta(b"".join(chunks))
