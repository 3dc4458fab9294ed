"""Reference genomes: found, read once, and kept in the form that each scheme wants."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

from gpucomp import sequence
from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import Indices, Words, as_words
from gpucomp.errors import DataError, GpucompError, ReferenceMismatchError, UsageError, first_line
from gpucomp.files import describe
from gpucomp.files.inputs import Input, Inputs, files_under, is_pipe, listed
from gpucomp.tree.rules.strands import Strands

if TYPE_CHECKING:
    from gpucomp.library.folders import Library

Form = TypeVar("Form")


_KEPT_POOLS, _KEPT_BYTES = 64, 1 << 26


class References:
    """Genomes to decode against: files, folders of them, or their content.

    Nothing is read until it is needed, and then only once, so one object can serve many archives
    and many threads.
    """

    def __init__(self, sources: Inputs | None = None) -> None:
        self._sources = listed(sources)
        self._lock = threading.RLock()
        self._forms: dict[str, object] = {}

    def __bool__(self) -> bool:
        return bool(self._sources)

    def __reduce__(self) -> tuple[type["References"], tuple[list[Input]]]:
        return References, (self._sources,)


def as_references(given: Inputs | References | None) -> References:
    return given if isinstance(given, References) else References(given)


def sources_of(references: References) -> list[Input]:
    return references._sources


class ReferenceReader:
    """Reads a `References` for one job. It is a class apart to keep that public one opaque.

    `tree` searches `Strands`: all genomes `pooled`, the `best` for a pull, several tries `in_turn`
    for a small archive, or `each` alone for --like. `hamming` takes `genomes` or `bits`, and a
    mirror, which does its own choosing, takes them `sketched`.
    """

    def __init__(self, references: Inputs | References | None, runtime: Runtime) -> None:
        self._references = as_references(references)
        self._runtime = runtime

    @property
    def given(self) -> list[Input]:
        return self._references._sources

    def apart(self) -> list["ReferenceReader"]:
        """A reader for each source by itself. A folder is one source."""
        if len(self.given) == 1:
            return [self]
        singles = self._once("apart", lambda: list(map(References, self.given)))
        return [ReferenceReader(single, self._runtime) for single in singles]

    def prepare(self) -> None:
        """Read what every job will want: a folder's seeds, or else the genomes."""
        _ = self._library() if self._folders else self.pooled().words

    def pooled(self) -> Strands:
        def pool() -> Strands:
            genomes = self.genomes()
            if sum(genome.words.nbytes for genome in genomes) > _KEPT_BYTES:
                del self._references._forms["genomes"]  # so that they are not held twice
            return _strands(genomes)

        return self._once("pooled", pool)

    def best(self, sketch: Callable[[], Indices | None]) -> Strands | None:
        """The named genomes, and the few of the folders' that have most of an archive's sketch."""
        chosen = self._library().choose(sketch, is_pulled=True) if self._folders else None
        return self.pooled() if chosen is None else self._pool(chosen)

    def in_turn(
        self, sketch: Callable[[], Indices | None], names: Sequence[str]
    ) -> Iterator[Strands]:
        """The likeliest first, and in the end all of them, since seeds and names are only hints."""
        chosen = self._library().choose(sketch, is_pulled=False) if self._folders else None
        if chosen is not None:
            known = self._library().paths if names else []
            hinted = [path for path in known if os.path.basename(path) in names]
            for some in [*([path] for path in hinted), chosen]:
                if (pool := self._pool(some)) is not None:
                    yield pool
            paths = {p for p, in_folder in self._files() if in_folder and isinstance(p, str)}
            others = sorted(paths - {*hinted, *chosen})
            if not others and not hinted and pool is not None:
                return
            self._runtime.notify(f"trying each of the other {len(others):,} files")
            for path in others:
                with suppress(DataError, ReferenceMismatchError):
                    yield _strands([self._parse(path)])
        yield self.pooled()

    def each(self, keeps: bool = False) -> Iterator[Strands]:
        """One genome at a time. None is kept, unless this call or an earlier one `keeps` them."""
        if keeps or "each" in self._references._forms:
            return iter(self._once("each", lambda: list(self._read_each())))
        return self._read_each()

    def genomes(self) -> list[sequence.Bases]:
        return self._once("genomes", lambda: self._usable(self._parse))

    def bits(self) -> list[Words]:
        """Each reference's bytes, for an input that is not DNA."""
        from gpucomp.library.genomes import reference_chunks

        def read(source: Input) -> Words:
            return as_words(reference_chunks(source, self._runtime))

        return self._once("bits", lambda: self._usable(read))

    def sketched(self) -> tuple[list[Input], list[bytes]]:
        """Every genome, and its packed sketch."""
        from gpucomp.library.holdings import sketch_of

        named = self._named
        if pipes := [each for each in named if is_pipe(each)]:
            raise UsageError(
                f"{describe(pipes[0])} is a pipe, and is needed more than once; give a file"
            )
        library = self._library()
        if not (named or library.paths):
            raise self._nothing_found()
        sketches = [sketch_of(each, self._runtime) for each in named]
        return [*named, *library.paths], sketches + library.sketches

    @cached_property
    def _folders(self) -> list[Input]:
        return [s for s in self.given if not isinstance(s, bytes) and s != "-" and os.path.isdir(s)]

    @property
    def _named(self) -> list[Input]:
        return [source for source in self.given if source not in self._folders]

    def _library(self) -> "Library":
        from gpucomp.library.folders import Library

        return self._once("library", lambda: Library(self._folders, self._runtime, self._skip))

    def _pool(self, chosen: Sequence[str]) -> Strands | None:
        """Those and the named genomes. A batch often chooses alike, so the latest few are kept."""
        if chosen:
            self._runtime.notify(f"chose {', '.join(map(describe, chosen))}")
        else:
            self._runtime.notify(
                f"no genome in {', '.join(map(describe, self._folders))} shares its seeds"
            )
        pools: dict[tuple[str, ...], Strands] = self._once("pools", dict)
        with self._references._lock:
            if (pool := pools.pop(tuple(chosen), None)) is None:
                genomes = []
                for source in [*self._named, *chosen]:
                    try:
                        genomes.append(self._parse(source))
                    except (DataError, ReferenceMismatchError) as error:
                        self._skip(error)
                if not genomes:
                    return None
                pool = _strands(genomes)
            while (
                len(pools) >= _KEPT_POOLS
                or sum(each.length // 4 for each in pools.values()) > _KEPT_BYTES
            ):
                del pools[next(iter(pools))]
            return pools.setdefault(tuple(chosen), pool)

    def _read_each(self) -> Iterator[Strands]:
        """Only a folder's files that are not DNA are left out."""
        from gpucomp.library.genomes import NotSequenceError

        found = False
        for source, in_folder in self._files():
            try:
                genome = self._parse(source)
            except NotSequenceError as error:
                if not in_folder:
                    raise
                self._skip(error)
            else:
                found = True
                name = "" if isinstance(source, bytes) else os.path.basename(source)
                yield _strands([genome], name)
        if not found:
            raise self._nothing_found()

    def _once(self, name: str, make: Callable[[], Form]) -> Form:
        forms = self._references._forms
        with self._references._lock:
            if name not in forms:
                try:
                    forms[name] = make()
                except GpucompError as error:
                    forms[name] = error
        if isinstance(form := forms[name], GpucompError):
            raise type(form)(*form.args)
        return form  # type: ignore[return-value]

    def _usable(self, read: Callable[[Input], Form]) -> list[Form]:
        """An unusable reference is only a warning while there is another that may do."""
        forms, failures = [], []
        for source, _ in self._files():
            try:
                forms.append(read(source))
            except (DataError, ReferenceMismatchError) as error:
                failures.append(error)
        if not forms:
            raise failures[0] if failures else self._nothing_found()
        for failure in failures:
            self._skip(failure)
        return forms

    def _files(self) -> Iterator[tuple[Input, bool]]:
        for source in self.given:
            if isinstance(source, bytes) or source not in self._folders:
                yield source, False
            else:
                yield from ((path, True) for path in files_under(source))

    def _parse(self, source: Input) -> sequence.Bases:
        from gpucomp.library.genomes import read_genome

        read = partial(read_genome, source, self._runtime)
        return self._once(f"pipe {source!r}", read) if is_pipe(source) else read()

    def _skip(self, error: GpucompError) -> None:
        self._runtime.notify(f"skipped: {first_line(error)}")

    def _nothing_found(self) -> ReferenceMismatchError:
        names = ", ".join(map(describe, self.given))
        return ReferenceMismatchError(f"found no genome in {names}")


def _strands(genomes: Sequence[sequence.Bases], name: str = "") -> Strands:
    return Strands([(genome.words, genome.count) for genome in genomes], name)
