"""A site's index against the folder: what is there, may be replaced, or was withdrawn."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from gpucomp.errors import DataError, GpucompError, UsageError, printable
from gpucomp.files.metadata import FileState
from gpucomp.files.naming import SUFFIX, is_archive_name, packing_for, shown
from gpucomp.library.index.entries import Entry
from gpucomp.library.ledger import FOUND, FileRecord
from gpucomp.mirroring.job import MirrorJob, Outcome
from gpucomp.mirroring.receiver.folder import Folder
from gpucomp.mirroring.receiver.request import COMPRESSED_SUFFIXES
from gpucomp.mirroring.site import SiteIndex

_PACKED_ALREADY = (SUFFIX, ".zip", ".2bit", ".tgz")


class Comparison:
    """Sorts the entries at `numbers` into `current`, `jobs` and `refused`."""

    def __init__(
        self, folder: Folder, site_name: str, index: SiteIndex, numbers: Sequence[int]
    ) -> None:
        self.folder, self.index, self._request = folder, index, folder.request
        self.current: list[MirrorJob] = []
        self.jobs: list[MirrorJob] = []
        self.refused: list[Outcome] = []
        self.wanted = self._named(numbers)
        if folder.follow(site_name, index.state):
            self._recognise_move()
        self._leftovers: dict[str, list[str]] = {}
        """This site's files that are not wanted, by their names without --compress."""
        for name in sorted(folder.records.keys() - self.wanted.keys()):
            if folder.owns(record := folder.records[name]):
                self._leftovers.setdefault(name.removesuffix(record.suffix), []).append(name)
        self._compare()

    def _named(self, numbers: Sequence[int]) -> dict[str, MirrorJob]:
        """Give each entry its name in the folder. An archive has the first claim on one."""
        entries, restores = self.index.entries, not self._request.archives
        added = COMPRESSED_SUFFIXES.get(self._request.compress or "", "")
        taken = self._listed_names() if added else set()
        wanted: dict[str, MirrorJob] = {}
        for number in sorted(numbers, key=lambda number: not entries[number].is_archive):
            entry, suffix = entries[number], ""
            name = _restored_name(entry) if restores else entry.path
            if added and entry.is_genome and name + added not in taken:
                is_packed = packing_for(name) or name.lower().endswith(_PACKED_ALREADY)
                suffix = "" if is_packed else added
            job = MirrorJob(number, entry, name := name + suffix, None, suffix)
            if (first := wanted.setdefault(name, job).entry).digest != entry.digest:
                clash = f"{shown(first.path)} and {shown(entry.path)} would both be written to"
                self._refuse(job, DataError(f"{clash} {shown(name)}"))
        return wanted

    def _recognise_move(self) -> None:
        """For a site at a new address: take on the files of one that has the same content.

        That is so if most files of each are the other's too, and if no name differs in content.
        """
        folder, records = self.folder, self.folder.records
        listed = {name.removesuffix(job.suffix): job.entry for name, job in self.wanted.items()}
        shared: dict[int, list[str]] = {}
        rivals = set()
        for name, record in records.items():
            if entry := listed.get(name.removesuffix(record.suffix)):
                if entry.digest == record.digest:
                    shared.setdefault(record.site, []).append(name)
                else:
                    rivals.add(record.site)
        written = Counter(record.site for record in records.values())
        for site in shared.keys() - rivals - {FOUND}:
            if 2 * len(shared[site]) > max(written[site], len(listed)):
                for name in shared[site]:
                    folder.keep(name, records[name]._replace(alias=folder.site))

    def _compare(self) -> None:
        folder, trusts_ledger = self.folder, not self._request.verify
        unsure: list[tuple[MirrorJob, FileState]] = []
        for done, (name, job) in enumerate(self.wanted.items()):
            if not done % 1024:
                folder.runtime.progress("comparing", done / len(self.wanted))
            try:
                state, record = folder.state_of(name), folder.records.get(name)
            except GpucompError as error:
                self._refuse(job, error)
                continue
            if state is None:
                self._judge_absent(job)
            elif record and record.state == state and trusts_ledger:
                self._judge(job, state, record)
            else:
                unsure.append((job, state))
        read = folder.runtime.map("reading", lambda each: self._identify(*each), unsure)
        for (job, state), record in zip(unsure, read, strict=True):
            self._judge(job, state, record)
        self.jobs.sort(key=lambda job: job.number)

    def _identify(self, job: MirrorJob, state: FileState) -> FileRecord | None:
        """Read a file. None unless it is what the ledger or the index says."""
        folder, name, entry = self.folder, job.name, job.entry
        digests, record = folder.digests_of(name), folder.records.get(name)
        if record and record.digest in digests:
            if record.state != state:
                folder.keep(name, record._replace(state=state))
        elif entry.digest in digests:
            needs_sketch = entry.is_genome and not self._request.only_checks
            found = FileRecord(entry.digest, suffix=job.suffix, state=state)
            folder.keep(name, found, folder.sketch_of(name) if needs_sketch else b"")
        else:
            folder.edited.add(name)
            return None
        return folder.records[name]

    def _judge(self, job: MirrorJob, state: FileState, record: FileRecord | None) -> None:
        """For a file that is there. It has no `record` if its content is not known."""
        folder, request = self.folder, self._request
        if record and record.digest == job.entry.digest:
            self.current.append(job)
            if request.force and record.site != FOUND and not folder.owns(record):
                folder.keep(job.name, record._replace(alias=folder.site))
            return
        path, is_ours = printable(folder.path_of(job.name)), record and folder.owns(record)
        if request.only_checks:
            cure = "the site has a newer version" if is_ours else "add -f to repair it"
            self._refuse(job, DataError(f"{path} differs from the index; {cure}"))
        elif request.force or is_ours:
            if request.verify:
                folder.runtime.notify(f"{path} differs from the index")
            self.jobs.append(job._replace(previous=folder.path_of(job.name), replaces=state))
        else:
            self._refuse(job, UsageError(f"{path} {self._why(job.name)}; use -f to overwrite it"))

    def _why(self, name: str) -> str:
        record = self.folder.records.get(name)
        if record is None or record.site == FOUND:
            return "exists and differs"
        if name in self.folder.edited:
            return "was edited since it was mirrored"
        address = self.folder.ledger.address_of(record.site)
        return f"differs, and came from another site{f', {shown(address)}' if address else ''}"

    def _judge_absent(self, job: MirrorJob) -> None:
        folder, forms = self.folder, self._other_forms(job)
        if not self._request.only_checks:
            previous = next(filter(folder.unedited, forms), None)
            self.jobs.append(job._replace(previous=folder.path_of(previous)) if previous else job)
            return
        for form in forms:
            with suppress(DataError):
                if state := folder.state_of(form):
                    job = job._replace(name=form, suffix=folder.records[form].suffix)
                    self._judge(job, state, self._identify(job, state))
                    return
        self._refuse(job, DataError(f"{printable(folder.path_of(job.name))} is missing"))

    def _refuse(self, job: MirrorJob, error: GpucompError) -> None:
        self.refused.append(Outcome(job, error))

    def _other_forms(self, job: MirrorJob) -> Sequence[str]:
        """What this site's mirror wrote for the same entry with another --compress."""
        return self._leftovers.get(job.name.removesuffix(job.suffix), ())

    def intact(self) -> dict[str, bytes]:
        """By path, the digests of the files that are current, or at least have kept their size."""
        folder, current, intact = self.folder, {job.name for job in self.current}, {}
        for name, record in folder.records.items():
            with suppress(DataError):
                if name not in folder.edited and (
                    name in current or (folder.state_of(name) or ())[:1] == record.state[:1]
                ):
                    intact[folder.path_of(name)] = record.digest
        return intact

    def remove_other_forms(self, jobs: Iterable[MirrorJob]) -> list[str]:
        """The unedited ones, of those of these files that are now up to date."""
        superseded = {
            form: state
            for job in (jobs if self._leftovers else ())
            for form in self._other_forms(job)
            if self.folder.has(job) and (state := self.folder.unedited(form))
        }
        return self.folder.remove(superseded)

    def withdrawn(self) -> list[str]:
        """Files that this site's mirror wrote, that it no longer lists, and that were asked for."""
        unlisted = self._leftovers.keys() - self._listed_names() if self._leftovers else set()
        paths, gone = {}, []
        for name, plain in sorted((name, p) for p in unlisted for name in self._leftovers[p]):
            with suppress(DataError):
                if self.folder.state_of(name):
                    # Patterns may be written for the site's names, which had .gpz.
                    paths[name] = plain.removesuffix(SUFFIX) + SUFFIX
                else:
                    gone.append(name)
        self.folder.forget(gone)
        present, (chosen, _) = list(paths), self._request.selection.among(list(paths.values()))
        return [present[number] for number in chosen]

    def _listed_names(self) -> set[str]:
        entries = self.index.entries
        return {entry.path for entry in entries} | set(map(_restored_name, entries))


def _restored_name(entry: Entry) -> str:
    is_restored = entry.is_archive and is_archive_name(entry.path)
    return entry.path[: -len(SUFFIX)] if is_restored else entry.path
