"""Which of a site's files a user asked for. See "Choosing files" in docs/mirror.md."""

import codecs
import os
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import translate
from itertools import accumulate, chain

from gpucomp.errors import UsageError, printable
from gpucomp.files import Location, describe, read_chunks
from gpucomp.files.naming import SUFFIX, packing_for
from gpucomp.progress import Notify

_ACCESSION = re.compile(r"([A-Z][A-Z_]*+\d++)(\.\d++)?(?![A-Za-z0-9])")
_WILDCARD = re.compile(r"[*?]|\[!?+\]?+[^]]*+\]")
_SEARCHED_SINGLY = 32  # names; for more, one pass over all the paths is quicker
_SAMPLED = 256  # paths, to tell a pattern's rare words from its common ones
_MOST_QUOTED = 20  # patterns, when none of them matches


def read_list(source: Location) -> list[str]:
    """A pattern a line, or the first column of a table. Blank lines and comments are left out."""
    if source != "-" and not os.path.exists(source):
        raise UsageError(f"the list {describe(source)} does not exist")
    text = b"".join(read_chunks(source)).removeprefix(codecs.BOM_UTF8)
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # as PowerShell writes
        text = os.fsencode(text.decode("utf-16", errors="replace"))
    if b"\0" in text or text.startswith(b">"):
        raise UsageError(f"{describe(source)} is not a list of names, one to a line")
    cells = (os.fsdecode(line).strip().partition("\t")[0].strip() for line in text.splitlines())
    if not (patterns := [cell for cell in cells if cell and not cell.startswith("#")]):
        raise UsageError(f"the list {describe(source)} names no file")
    return patterns


def matches(patterns: Sequence[str], paths: Sequence[str]) -> dict[str, list[int]]:
    """The numbers of the paths that each pattern matches. One that is a name is not also a glob."""
    if not patterns:
        return {}
    spellings = {pattern: _spellings(pattern) for pattern in patterns}
    named: dict[str, list[int]] = {each: [] for some in spellings.values() for each in some}
    search = _Search(paths)
    candidates: Iterable[int] = range(len(paths))
    if len(named) <= _SEARCHED_SINGLY:
        candidates = sorted({number for name in named for number in search.containing(name)})
    for number in candidates:
        for name in named.keys() & [*_names(paths[number]), *_accessions(paths[number])]:
            named[name].append(number)
    found: dict[str, list[int]] = {}
    for pattern, some in spellings.items():
        # Brackets are first taken as part of a name, as in "[Clostridium]*".
        globs = [each for each in some if _WILDCARD.search(each)]
        globs = [each.replace("[", "[[]") for each in globs if "[" in each] + globs
        tries = chain(map(named.__getitem__, some), map(search.glob, globs))
        found[pattern] = next(filter(None, tries), [])
    return found


def _spellings(pattern: str) -> list[str]:
    """In the order that they are tried. The publisher's x.fa.gz is the site's x.fa.gpz."""
    pattern = pattern.removeprefix("./").rstrip("/")
    if len(pattern) > 2 and pattern[0] == pattern[-1] == '"':  # as R and spreadsheets write
        return [pattern, *_spellings(pattern[1:-1])]
    return [pattern, pattern.rpartition(".")[0]] if packing_for(pattern) else [pattern]


def _names(path: str) -> list[str]:
    """The path, the file's name, both without .gpz, and each folder by its name and its path."""
    *folders, name = path.split("/")
    names = [path, name, path.removesuffix(SUFFIX), name.removesuffix(SUFFIX), *folders]
    return names + list(accumulate(folders, "{}/{}".format))[1:] if len(folders) > 1 else names


def _accessions(path: str) -> Iterator[str]:
    """Those that begin a part of the path, with and without their version."""
    for part in path.split("/"):
        if accession := _ACCESSION.match(part):
            yield from accession.group(0, 1)


class _Search:
    """Tries a glob only on the paths that contain its rarest word."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = paths
        self._text = "\0".join(paths)
        self._starts = list(accumulate((len(path) + 1 for path in paths), initial=0))
        self._sample = "\0".join(paths[:: len(paths) // _SAMPLED + 1])

    def glob(self, pattern: str) -> list[int]:
        word = min(
            _WILDCARD.split(pattern), key=lambda word: (self._sample.count(word), -len(word))
        )
        if not (numbers := list(self.containing(word))):
            return []
        fits = re.compile(translate(pattern)).match
        return [number for number in numbers if any(map(fits, _names(self._paths[number])))]

    def containing(self, word: str) -> Iterator[int]:
        start = 0
        while self._paths and (start := self._text.find(word, start)) >= 0:
            following = bisect_right(self._starts, start)
            yield following - 1
            start = self._starts[following]


class Selection:
    """With neither `include` nor `listed`, everything is wanted but what is excluded."""

    def __init__(
        self, include: Sequence[str] | None, listed: Sequence[str], exclude: Sequence[str]
    ) -> None:
        self.include, self.listed, self.exclude = include or (), listed, exclude
        self._is_limited = include is not None or bool(listed)
        self.is_everything = not (self._is_limited or exclude)

    def among(self, paths: Sequence[str]) -> tuple[Sequence[int], set[str]]:
        """The numbers of the paths that are wanted, and the patterns that match no path."""
        if self.is_everything:
            return range(len(paths)), set()
        patterns = [*self.include, *self.listed]
        found = matches([*patterns, *self.exclude], paths)
        wanted = {n for pattern in patterns for n in found[pattern]}
        if not self._is_limited:
            wanted.update(range(len(paths)))
        wanted.difference_update(*(found[pattern] for pattern in self.exclude))
        return sorted(wanted), {pattern for pattern, numbers in found.items() if not numbers}

    def choose(self, paths: Sequence[str], notify: Notify) -> tuple[Sequence[int], list[str]]:
        """Among an index's paths. Also gives an error for each listed line that matches none."""
        numbers, unmatched = self.among(paths)
        for flag, patterns in (("--include", self.include), ("--exclude", self.exclude)):
            for pattern in filter(unmatched.__contains__, patterns):
                notify(f"{flag} '{printable(pattern)}' matches no file")
        in_vain = f"matches none of the {len(paths):,} files in the index"
        lines = [f"'{printable(line)}'" for line in self.listed if line in unmatched]
        if self._is_limited and unmatched.issuperset([*self.include, *self.listed]):
            given = [f"'{printable(pattern)}'" for pattern in self.include] + lines
            flag = "--files-from" if lines else "--include"
            if len(given) > _MOST_QUOTED:
                given[_MOST_QUOTED:] = [f"and {len(given) - _MOST_QUOTED:,} more"]
            raise UsageError(f"{flag} {in_vain}: {', '.join(given)}")
        return numbers, [f"--files-from: {line} {in_vain}" for line in dict.fromkeys(lines)]
