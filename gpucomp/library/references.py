"""Reference genomes: found, read once, and kept in the form that each scheme wants."""

import os
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

from gpucomp import sequence
from gpucomp.archive.scheme import Runtime
from gpucomp.arrays import Words, as_words
from gpucomp.errors import DataError, GpucompError, ReferenceMismatchError
from gpucomp.files import describe
from gpucomp.files.inputs import Input, Inputs, files_under, listed
from gpucomp.library.genomes import NotSequenceError, read_genome, reference_chunks
from gpucomp.tree import Strands

Form = TypeVar("Form")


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


class Library:
    """Reads a `References` for one job. It is a class apart to keep that public one opaque."""

    def __init__(self, references: Inputs | References | None, runtime: Runtime) -> None:
        self._references = as_references(references)
        self._runtime = runtime

    @property
    def given(self) -> list[Input]:
        return self._references._sources

    def apart(self) -> list["Library"]:
        """A reader for each source by itself. A folder is one source."""
        if len(self.given) == 1:
            return [self]
        singles = self._once("apart", lambda: list(map(References, self.given)))
        return [Library(single, self._runtime) for single in singles]

    def genomes(self) -> list[sequence.Bases]:
        return self._once("genomes", lambda: self._usable(self._parse))

    def pooled(self) -> Strands:
        return self._once(
            "pooled", lambda: Strands.pool([(g.words, g.count) for g in self.genomes()])
        )

    def bits(self) -> list[Words]:
        """Each reference's bytes, for an input that is not DNA."""
        return self._once("bits", lambda: self._usable(self._read_bits))

    def each(self) -> Iterator[Strands]:
        """One genome at a time. None is kept, unless `keep_each` was called."""
        if "each" in self._references._forms:
            return iter(self.keep_each())
        return self._read_each()

    def keep_each(self) -> list[Strands]:
        return self._once("each", lambda: list(self._read_each()))

    def _read_each(self) -> Iterator[Strands]:
        """Only a folder's files that are not DNA are left out."""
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
                yield Strands.pool([(genome.words, genome.count)], name)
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
            if isinstance(source, bytes) or source == "-" or not os.path.isdir(source):
                yield source, False
            else:
                yield from ((path, True) for path in files_under(source))

    def _read_bits(self, source: Input) -> Words:
        return as_words(reference_chunks(source, self._runtime))

    def _parse(self, source: Input) -> sequence.Bases:
        return read_genome(source, self._runtime)

    def _skip(self, error: GpucompError) -> None:
        self._runtime.notify(f"skipped: {str(error).splitlines()[0]}")

    def _nothing_found(self) -> ReferenceMismatchError:
        names = ", ".join(map(describe, self.given))
        return ReferenceMismatchError(f"found no genome in {names}")
