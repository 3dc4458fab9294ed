"""The one way from an input to an archive, for a single file and for a batch."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from gpucomp import sequence
from gpucomp.archive.container import (
    MAGIC,
    VERSIONS,
    Archive,
    Fingerprint,
    Header,
    Packed,
    open_archive,
    open_members,
    unpack,
)
from gpucomp.archive.scheme import ArchiveInfo, Runtime, TooFarError
from gpucomp.arrays import Symbols, Words, as_words
from gpucomp.errors import DataError, ReferenceMismatchError, UsageError, printable
from gpucomp.files import describe, is_direct, read_chunks, write_output
from gpucomp.files.inputs import Input, is_pipe, listed, refuse_clashes, stored_size
from gpucomp.files.metadata import Metadata, metadata_of
from gpucomp.files.reading import match_start
from gpucomp.fraction import parse_fraction, percent
from gpucomp.jobs import workload
from gpucomp.jobs.content import FLAT_IN_FORMAT_1, Content, is_arbitrary, remark_on
from gpucomp.jobs.options import (
    CompressOptions,
    Output,
    Sink,
    kind_of,
    opens_archives,
    references_in,
    reject_unknown,
    start,
)
from gpucomp.library.readers import NO_REFERENCES, decode, describe_header, opens_alone
from gpucomp.library.references import ReferenceReader
from gpucomp.sequence.encoding import detect_dialect
from gpucomp.tree import small as tree_scheme
from gpucomp.tree.backends.kernels import tree_kernels
from gpucomp.tree.format.parts import require_tree
from gpucomp.tree.format.planner import DEFAULT_DISTANCE, DEFAULT_NOVEL, Allowance

SCHEMES = ("auto", "tree", "hamming")


def compress(
    source: Input,
    output: Output | Sink,
    options: CompressOptions,
    lone: bool = True,
    expand: bool = True,
) -> ArchiveInfo:
    """One input by itself, into a file or a function. The switches are those of `Compressor`."""
    reject_unknown(options, CompressOptions)
    like, verify = references_in(options, "like"), references_in(options, "verify")
    kind = kind_of(options, searches=bool(like or verify))
    runtime = start(options, kind, lambda: workload.of_inputs([source]))
    compressor = Compressor({**options, "like": like, "verify": verify}, runtime, lone, expand)
    if isinstance(output, Output):
        refuse_clashes(output.path, [source, *compressor.other_inputs])
        return compressor.write(source, output)[0]
    packed = compressor.encode(compressor.read(source))
    output(packed.pieces)
    return describe_header(packed.header)


@dataclass
class Loaded:
    """An input that has been read. A batch reads several, so that their trees share a launch."""

    name: str
    encode: Callable[[Sequence[Symbols], Sequence[Archive]], Packed]
    """From its tree, and the archives that it follows."""
    words: Words | None = None
    """The bases of an input whose tree is still to be made."""
    levels: Sequence[Symbols] = ()
    metadata: Metadata | None = None
    other: str | None = None
    """What it is, if not DNA."""
    stored_size: int = 0


class Compressor:
    """Checks the options once, then serves any number of inputs, from any thread."""

    def __init__(
        self, options: CompressOptions, runtime: Runtime, lone: bool = True, expand: bool = True
    ) -> None:
        """`lone` is false for one input among many. Without `expand`, gzip and such stay so."""
        self._runtime, self._lone, self._expand = runtime, lone, expand
        self._insists_on_tree = options.get("scheme") == "tree"
        self._distance, self._novel = (
            None if share is None else parse_fraction(share, flag)
            for share, flag in [(options.get("distance"), "-p"), (options.get("novel"), "--novel")]
        )
        self._allowance = None
        if (self._distance, self._novel) != (None, None):
            self._allowance = Allowance(
                DEFAULT_DISTANCE if self._distance is None else self._distance,
                DEFAULT_NOVEL if self._novel is None else self._novel,
            )
        self._construction, self._block = options.get("construction"), options.get("block")
        self._like = ReferenceReader(options.get("like"), runtime)
        # Each is opened twice, first for its version.
        self._after = [
            b"".join(read_chunks(part, expand=False)) if is_pipe(part) else part
            for part in listed(options.get("after"))
        ]
        self._verify = ReferenceReader(options.get("verify"), runtime)
        self._scheme = self._checked_scheme(options.get("scheme", "auto"))
        self._version = options.get("format")
        if self._version not in (None, *VERSIONS):
            raise UsageError("--format is 1, 2 or 3")
        self._opens_archives = opens_archives({**options, "after": self._after})

    @property
    def other_inputs(self) -> list[Input]:
        return [*self._like.given, *self._after, *self._verify.given]

    def write(self, source: Input | Loaded, output: Output) -> tuple[ArchiveInfo, bool]:
        """Make `output` hold the input's archive. Also tells whether it did so already."""
        packed, force, old = None, output.force, None
        metadata = source.metadata if isinstance(source, Loaded) else metadata_of(source)

        def load() -> Loaded:
            return source if isinstance(source, Loaded) else self.read(source, output)

        if output.may_stay:
            packed = self._pack(loaded := load())
            new = Content(packed.header, loaded.other)
            is_kept = match_start(output.path, packed.pieces) == packed.header.archive_size
            if output.resume and not is_kept:
                from gpucomp.jobs.replacing import check_replacement

                force, old = check_replacement(output.path, loaded.name, new, force, self._runtime)
            self._remark_on(loaded, packed)
            if is_kept:
                return describe_header(packed.header), True
        with write_output(
            output.path, force=force, durable=output.durable, metadata=metadata
        ) as write:
            packed = packed or self.encode(load())  # only now, so that a bad output fails at once
            for piece in packed.pieces:
                write(piece)
        if old is not None and old.digest != packed.header.digest:
            self._runtime.notify(f"replaced {describe(output.path)}, an archive of other content")
        return describe_header(packed.header), False

    def encode(self, loaded: Loaded) -> Packed:
        packed = self._pack(loaded)
        self._remark_on(loaded, packed)
        return packed

    def read(self, source: Input, output: Output | None = None) -> Loaded:
        metadata, (_, progress, notify) = metadata_of(source), self._runtime
        chunks = read_chunks(source, progress, expand=self._expand, notify=notify)
        loaded = self.read_content(describe(source), chunks, output)
        loaded.metadata, loaded.stored_size = metadata, stored_size(source)
        return loaded

    def read_content(self, name: str, chunks: Iterator[bytes], output: Output | None) -> Loaded:
        """The frames of a large input wait in the output's folder."""
        fingerprint, runtime, version = Fingerprint(), self._runtime, self._format()
        other, chunks = sequence.sniff(fingerprint.through(chunks))
        dialect, chunks = detect_dialect(chunks)
        if other is not None or (dialect and version == 1):
            return self._read_other(name, other, chunks, fingerprint)
        if self._scheme == "hamming":  # version 2 adds nothing to it but flat files
            bases, side = sequence.parse(chunks, runtime.backend)
            return self._for_hamming(name, bases, side, fingerprint, 2 if dialect else 1)

        if version > 1 and not (self._allowance or self._like.given or self._after):
            from gpucomp.tree.complete.writing import FrameWriter

            folder = None
            if output is not None and not is_direct(output.path):
                folder = os.path.dirname(output.path) or "."
            frames = FrameWriter(chunks, folder, runtime.backend, version)
            return Loaded(name, partial(frames.finish, fingerprint), frames.take_words())
        writer = tree_scheme.TreeWriter(chunks, min(version, 2), runtime)
        encode = partial(
            writer.finish, fingerprint, name=name, allowance=self._allowance, like=self._like
        )
        return Loaded(name, encode, writer.take_words())

    def analyse(self, inputs: Sequence[Loaded]) -> None:
        """Make the trees that are still wanted, in one kernel launch."""
        if waiting := [(each, each.words) for each in inputs if each.words is not None]:
            trees = tree_kernels(self._runtime.backend).analyse([words for _, words in waiting])
            for (loaded, _), levels in zip(waiting, trees, strict=True):
                loaded.words, loaded.levels = None, levels

    def already_made(self, source: Input, output: Output) -> ArchiveInfo | None:
        """The first test of --resume, which reads the input only for its digest."""
        if not output.resume:
            return None
        with suppress(DataError), open_archive(output.path) as archive:
            if self.would_plan(archive.header):
                archive.verify()
                content = read_chunks(source, self._runtime.progress)
                if Fingerprint.of(content).digest == archive.header.digest:
                    return describe_header(archive.header)
        return None

    def would_plan(self, header: Header) -> bool:
        """Whether its input would get this header again. False if only encoding can tell."""
        is_plain = self._scheme != "hamming" and not self.other_inputs
        return is_plain and tree_scheme.is_planned_for(
            header, self._allowance, self._version or VERSIONS[-1]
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

    def _format(self) -> int:
        """A top-up follows its earlier parts, whose receiver may know no later version."""
        if self._version is not None:
            return self._version
        with self._earlier_parts() as earlier:
            return max((archive.header.version for archive in earlier), default=VERSIONS[-1])

    @contextmanager
    def _earlier_parts(self) -> Iterator[list[Archive]]:
        with ExitStack() as stack:
            yield [each for part in self._after for each in stack.enter_context(open_members(part))]

    def _pack(self, loaded: Loaded) -> Packed:
        self.analyse([loaded])
        with self._earlier_parts() as earlier:
            packed = loaded.encode(loaded.levels, earlier)
            if self._verify.given:
                self._check_opens([unpack(b"".join(packed.pieces), "the new archive"), *earlier])
        return packed

    def _remark_on(self, loaded: Loaded, packed: Packed) -> None:
        content = Content(packed.header, loaded.other)
        if remark := remark_on(loaded.name, content, loaded.stored_size):
            self._runtime.notify(remark)

    def _read_other(
        self, name: str, other: str | None, chunks: Iterator[bytes], fingerprint: Fingerprint
    ) -> Loaded:
        what, first = other or FLAT_IN_FORMAT_1, next(chunks, b"")
        chunks = chain([first], chunks)
        if first.startswith(MAGIC) and self._opens_archives:
            return self._read_complete(unpack(b"".join(chunks), name))
        # No genome opens an archive of bits, so one is made only where it must have been meant.
        as_bits = self._scheme == "hamming" or (self._lone and is_arbitrary(what, first))
        insists = as_bits or self._after or (self._lone and self._insists_on_tree)
        if self._scheme == "tree" and insists:
            raise UsageError(f"{name} is {what}, and the tree scheme takes only DNA in FASTA")
        if self._distance is None or not as_bits:
            from gpucomp.stored import scheme as stored

            packed = stored.write(chunks, fingerprint)
            return Loaded(name, lambda *_: packed, other=other)
        words = as_words(chunks)
        self._runtime.notify(
            f"{name} is {what}, so it takes the hamming scheme, over its bits: no genome opens it, "
            f"only a copy of it with at most {percent(self._distance)} of the bits changed"
        )
        return replace(self._for_hamming(name, words, b"", fingerprint), other=other)

    def _for_hamming(
        self,
        name: str,
        content: sequence.Bases | Words,
        side: bytes,
        fingerprint: Fingerprint,
        version: int = 1,
    ) -> Loaded:
        from gpucomp.hamming import scheme as hamming

        assert self._distance is not None
        encode = partial(
            hamming.write,
            *(content, side, fingerprint, self._runtime),
            distance=self._distance,
            construction=self._construction,
            block=self._block,
            version=version,
        )
        return Loaded(name, lambda *_: encode())

    def _read_complete(self, archive: Archive) -> Loaded:
        """A complete archive stands in for the file that it holds."""
        require_tree(archive)
        if not opens_alone(archive.header):
            raise UsageError(
                f"{archive.name} needs a reference, so nothing can be cut from it.\n"
                "Give the FASTA or a complete archive."
            )
        original = decode([archive], NO_REFERENCES, self._runtime)
        return self.read_content(archive.name, map(bytes, original.chunks()), None)

    def _check_opens(self, archives: Sequence[Archive]) -> None:
        for references in self._verify.apart():
            try:
                decode(archives, references, self._runtime).check()
            except TooFarError:
                raise ReferenceMismatchError(
                    f"the archive would not open with {describe(references.given[0])}, so it was "
                    "not written.\nAllow for more differences, or fit it to that genome with "
                    "--like."
                ) from None
