"""A site's index against the folder: what is there, may be replaced, or was withdrawn."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from gpucomp.archive.scheme import Runtime
from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files.metadata import FileState
from gpucomp.files.naming import SUFFIX, is_archive_name, packing_for, shown
from gpucomp.library.index.entries import Entry
from gpucomp.library.ledger import FOUND, Known
from gpucomp.mirroring.holdings import sketch_or_nothing
from gpucomp.mirroring.job import MirrorJob
from gpucomp.mirroring.receiver.folder import Folder
from gpucomp.mirroring.receiver.request import COMPRESSED_SUFFIXES, MirrorRequest
from gpucomp.mirroring.site import SiteIndex

_PACKED_ALREADY = (SUFFIX, ".zip", ".2bit", ".tgz")


class Wanted(NamedTuple):
    number: int
    entry: Entry
    suffix: str
    """What --compress adds to its name."""


class Comparison:
    """Sorts the entries that were asked for into `current`, `jobs` and `failures`, by name."""

    def __init__(
        self, request: MirrorRequest, folder: Folder, site: int, index: SiteIndex, runtime: Runtime
    ) -> None:
        self._request, self._folder, self._site = request, folder, site
        self._index, self._runtime = index, runtime
        self.wanted: dict[str, Wanted] = {}
        self.current: list[str] = []
        self.jobs: list[MirrorJob] = []
        self.failures: list[tuple[str, Entry, GpucompError]] = []
        self.replaced: dict[str, FileState] = {}
        """The state of each file that a job may replace."""
        self.edited: set[str] = set()
        """Files whose content is not what the ledger says."""

    def name(self, numbers: Sequence[int]) -> None:
        """Give each entry its name in the folder. An archive has the first claim on one."""
        entries, wanted = self._index.entries, self.wanted
        restores = not self._request.archives
        added = COMPRESSED_SUFFIXES.get(self._request.compress or "", "")
        taken = self._listed_names() if added else set()
        for number in sorted(numbers, key=lambda number: not entries[number].is_archive):
            entry, suffix = entries[number], ""
            name = _restored_name(entry) if restores else entry.path
            if added and entry.is_genome and name + added not in taken:
                is_packed = packing_for(name) or name.lower().endswith(_PACKED_ALREADY)
                suffix = "" if is_packed else added
            if (name := name + suffix) not in wanted:
                wanted[name] = Wanted(number, entry, suffix)
            elif (first := wanted[name].entry).digest != entry.digest:
                clash = f"{shown(first.path)} and {shown(entry.path)} would both be written to"
                self.failures.append((name, entry, DataError(f"{clash} {shown(name)}")))

    def inherit(self) -> None:
        """For a site at a new address: take on the files of one that has the same content.

        That is so if most files of each are the other's too, and if no name differs in content.
        """
        known = self._folder.known
        listed = {name.removesuffix(each.suffix): each.entry for name, each in self.wanted.items()}
        shared: dict[int, list[str]] = {}
        rivals = set()
        for name, file in known.items():
            if entry := listed.get(name.removesuffix(file.suffix)):
                if entry.digest == file.digest:
                    shared.setdefault(file.site, []).append(name)
                else:
                    rivals.add(file.site)
        written = Counter(file.site for file in known.values())
        for site in shared.keys() - rivals - {FOUND}:
            if 2 * len(shared[site]) > max(written[site], len(listed)):
                for name in shared[site]:
                    self._folder.record(name, known[name]._replace(heir=self._site))

    def compare(self) -> None:
        folder, trusts_ledger = self._folder, not self._request.verify
        unsure: list[tuple[str, FileState]] = []
        for done, (name, (_, entry, _)) in enumerate(list(self.wanted.items())):
            if not done % 1024:
                self._runtime.progress("comparing", done / len(self.wanted))
            try:
                state, known = folder.state_of(name), folder.known.get(name)
            except GpucompError as error:
                self.failures.append((name, entry, error))
                continue
            if state is None:
                self._fetch(name, None)
            elif known and known.state == state and trusts_ledger:
                self._judge(name, state, known)
            else:
                unsure.append((name, state))
        read = self._runtime.map("reading", self._identify, unsure)
        for (name, state), known in zip(unsure, read, strict=True):
            self._judge(name, state, known)
        self.jobs.sort(key=lambda job: job.number)

    def _identify(self, file: tuple[str, FileState]) -> Known | None:
        """Read a file. None unless it is what the ledger or the index says."""
        (name, state), folder = file, self._folder
        digests, known, wanted = folder.digests_of(name), folder.known.get(name), self.wanted[name]
        if known and known.digest in digests:
            if known.state != state:
                folder.record(name, known._replace(state=state))
        elif wanted.entry.digest in digests:
            sketches = not self._request.only_checks and wanted.entry.is_genome
            sketch = sketch_or_nothing(folder.path_of(name), self._runtime) if sketches else b""
            folder.record(name, Known(wanted.entry.digest, FOUND, 0, wanted.suffix, state), sketch)
        else:
            self.edited.add(name)
            return None
        return folder.known[name]

    def _judge(self, name: str, state: FileState, known: Known | None) -> None:
        entry, request = self.wanted[name].entry, self._request
        if known and known.digest == entry.digest:
            self.current.append(name)
            if request.force and known.site != FOUND and not self._owns(known):
                self._folder.record(name, known._replace(heir=self._site))
            return
        path = printable(self._folder.path_of(name))
        if request.only_checks:
            cure = "the site has a newer version" if self._owns(known) else "add -f to repair it"
            self._refuse(name, DataError(f"{path} differs from the index; {cure}"))
        elif request.force or self._owns(known):
            if request.verify:
                self._runtime.notify(f"{path} differs from the index")
            self.replaced[name] = state
            self._fetch(name, name)
        else:
            self._refuse(name, UsageError(f"{path} {self._why(name)}; use -f to overwrite it"))

    def _why(self, name: str) -> str:
        known = self._folder.known.get(name)
        if known is None or known.site == FOUND:
            return "exists and differs"
        if name in self.edited:
            return "was edited since it was mirrored"
        address = self._folder.ledger.address_of(known.site)
        return f"differs, and came from another site{f', {shown(address)}' if address else ''}"

    def _fetch(self, name: str, previous: str | None) -> None:
        number, entry, suffix = self.wanted[name]
        folder = self._folder
        forms = self._other_forms(name, suffix) if previous is None and folder.known else []
        if not self._request.only_checks:
            previous = previous or next(filter(folder.unedited, forms), None)
            self.jobs.append(MirrorJob(number, entry, name, previous and folder.path_of(previous)))
            return
        for form in forms:  # kept with another --compress than this run's
            with suppress(DataError):
                if state := folder.state_of(form):
                    self.wanted[form] = Wanted(number, entry, folder.known[form].suffix)
                    self._judge(form, state, self._identify((form, state)))
                    return
        self._refuse(name, DataError(f"{printable(folder.path_of(name))} is missing"))

    def _refuse(self, name: str, error: GpucompError) -> None:
        self.failures.append((name, self.wanted[name].entry, error))

    def _owns(self, known: Known | None) -> bool:
        return known is not None and self._site in (known.site, known.heir)

    def _other_forms(self, name: str, suffix: str) -> list[str]:
        """What this site's mirror wrote for the same entry with another --compress."""
        forms, plain = [], name.removesuffix(suffix)
        for other in ("", *COMPRESSED_SUFFIXES.values()):
            known = self._folder.known.get(form := plain + other)
            if known and known.suffix == other and self._owns(known) and form not in self.wanted:
                forms.append(form)
        return forms

    def superseded(self, names: Sequence[str]) -> list[tuple[str, FileState]]:
        """The unedited other forms of those of these files that are now up to date."""
        return [
            (form, state)
            for name in names
            for form in self._other_forms(name, self.wanted[name].suffix)
            if self.is_in_place(name) and (state := self._folder.unedited(form))
        ]

    def is_in_place(self, name: str) -> bool:
        known = self._folder.known.get(name)
        is_listed = known is not None and known.digest == self.wanted[name].entry.digest
        return is_listed and name not in self.edited and bool(self._folder.unedited(name))

    def in_two_forms(self) -> list[str]:
        known = self._folder.known
        if not (others := known.keys() - self.wanted.keys()):
            return []
        plain = {name.removesuffix(known[name].suffix) for name in others}
        return [
            name for name, each in self.wanted.items() if name.removesuffix(each.suffix) in plain
        ]

    def withdrawn(self) -> list[str]:
        """Files that this site's mirror wrote, that it no longer lists, and that were asked for."""
        known = self._folder.known
        names = [name for name in known.keys() - self.wanted.keys() if self._owns(known[name])]
        listed = self._listed_names() if names else set()
        present: list[str] = []
        gone: list[str] = []
        for name in sorted(names):
            if name.removesuffix(known[name].suffix) not in listed:
                with suppress(DataError):
                    (present if self._folder.state_of(name) else gone).append(name)
        self._folder.forget(gone)
        # Patterns may be written for the site's names, which had .gpz.
        paths = [name.removesuffix(known[name].suffix).removesuffix(SUFFIX) for name in present]
        chosen, _ = self._request.selection.among([path + SUFFIX for path in paths])
        return [present[number] for number in chosen]

    def owned(self) -> set[str]:
        return {name for name, known in self._folder.known.items() if self._owns(known)}

    def _listed_names(self) -> set[str]:
        entries = self._index.entries
        return {entry.path for entry in entries} | set(map(_restored_name, entries))


def _restored_name(entry: Entry) -> str:
    is_restored = entry.is_archive and is_archive_name(entry.path)
    return entry.path[: -len(SUFFIX)] if is_restored else entry.path
