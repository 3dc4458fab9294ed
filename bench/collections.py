"""The bytes that it takes to fetch a mixed collection: `mirror` against rsync and others."""

import gzip
import re
import shutil
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bench import link, nginx, simulate
from bench.harness import (
    Bench,
    Block,
    Run,
    Target,
    gpucomp,
    measure,
    require_same,
    table,
    targets,
)

TITLE = "Mirroring mixed species, against rsync"
ORDER = 5
TOOLS = ("zstd", "nginx")
PEERS = ("rsync", "mbgc")

_TEN = "COL N315 USA300_FPR3757 O1_biovar H1 MG1655-K12 DH1 mg1655_contigs NTUH-K2044 Klebs_Kp1084"
_RSYNC_BLOCKS = (128, 256, 512)
_WORDS = 16
_AS_IF_REMOTE = ["--no-whole-file", "--ignore-times", "--stats", "--no-human-readable"]

_METHOD = f"""\
The receiver starts with nothing. `mirror` reads from nginx on loopback, and its figures are the
bytes on the wire in both directions, the index and HTTP's headers included.

gzip is level 6, on each file. rsync counts both directions. Its best case has the files unwrapped;
as each one's basis, the relative that `mirror` would choose first, on the better strand; zstd at
level 16; and the best of the block sizes {", ".join(map(str, _RSYNC_BLOCKS))}. The last column's
compressor sees the whole collection at once, and makes one archive of it."""
_STAND_IN = """\
MBGC was not on the PATH, so zstd stands in for it: `--long=30` over all the files, unwrapped, at
level 19. It does not match across strands, as MBGC does. To measure
MBGC 2 instead, clone [its source](https://github.com/kowallus/mbgc), run
`mkdir build && cd build && cmake .. && make mbgc`, and put that folder on the PATH."""


@dataclass(frozen=True)
class _Moved:
    name: str
    size: int
    mirrored: int
    gzipped: int
    requests: int
    again: int
    rsync: dict[str, int]  # empty if it is not installed
    at_once: int


def run(bench: Bench) -> list[Block]:
    names = _TEN.split()[: 2 if bench.quick else None]
    sets = {
        f"{len(names)} real bacteria": _real(bench, names),
        "46 MERS genomes": bench.genomes / "mers",
    }
    with ThreadPoolExecutor(2) as pool:  # nothing here is timed
        results = list(pool.map(partial(_measure, bench), sets, sets.values()))
    has_mbgc = shutil.which("mbgc") is not None
    whole = "MBGC -m 3" if has_mbgc else "zstd, whole collection"
    return [
        _METHOD,
        table(
            ["Collection", "FASTA", "`mirror`", "gzip", *results[0].rsync, whole],
            (
                [m.name, m.size, m.mirrored, m.gzipped, *m.rsync.values(), m.at_once]
                for m in results
            ),
        ),
        *([] if has_mbgc else [_STAND_IN]),
        *([] if results[0].rsync else ["rsync was not installed, and is left out."]),
        table(
            ["Collection", "Requests", "Bytes in a second run"],
            ([m.name, m.requests, m.again] for m in results),
        ),
        targets(
            Target("The real bacteria", results[0].mirrored, 4_600_000, "bytes"),
            Target("The MERS genomes", results[1].mirrored, 25_000, "bytes"),
            Target("The largest second run", max(m.again for m in results), 4_999, "bytes"),
        ),
    ]


def _real(bench: Bench, names: list[str]) -> Path:
    def write(folder: Path) -> None:
        folder.mkdir()
        for name in names:
            shutil.copyfile(bench.genome(name), folder / f"{name}.fa")

    return bench.cached(f"bacteria_{len(names)}", write)


def _mirror(url: str, output: Path, *options: str) -> Run:
    return measure(["env", "no_proxy=127.0.0.1", *gpucomp("mirror", url, "-o", output, *options)])


def _check_and_remove(copy: Path, genomes: Path) -> None:
    for path in genomes.iterdir():
        require_same(copy / path.name, path)
    shutil.rmtree(copy)


def _measure(bench: Bench, name: str, genomes: Path) -> _Moved:
    home = bench.scratch / genomes.name
    site, copy, unwrapped = home / "site", home / "copy", home / "unwrapped"
    unwrapped.mkdir(parents=True)
    with ThreadPoolExecutor(4) as peers:
        rsync = {}
        if has_rsync := shutil.which("rsync"):
            rsync["rsync -z"] = peers.submit(_rsync, genomes, home / "fresh")
        for path in genomes.iterdir():
            _write_unwrapped(unwrapped / path.name, simulate.read_fasta(path))
        at_once = peers.submit(_at_once, genomes, unwrapped, home)
        measure(gpucomp("compress", genomes, "-o", f"{site}/"))
        measure(gpucomp("index", site))
        plan = _mirror(str(site), copy, "--dry-run").stdout
        if has_rsync:
            rsync["rsync, best case"] = peers.submit(_rsync_at_best, unwrapped, plan, home)
        with nginx.serve(site) as server, link.throttled(server.url, 10_000, 0) as counted:
            _mirror(counted.url, copy)
            first, requests = counted.take_traffic(), len(server.take_log())
            _mirror(counted.url, copy)
            second = counted.take_traffic()
        _check_and_remove(copy, genomes)
    return _Moved(
        name=name,
        size=sum(path.stat().st_size for path in genomes.iterdir()),
        mirrored=first.wire_bytes,
        gzipped=sum(len(gzip.compress(path.read_bytes(), 6)) for path in genomes.iterdir()),
        requests=requests,
        again=second.wire_bytes,
        rsync={label: size.result() for label, size in rsync.items()},
        at_once=at_once.result(),
    )


def _write_unwrapped(path: Path, records: Iterable[tuple[str, simulate.Bases]]) -> None:
    path.write_bytes(b"".join(b">%b\n%b\n" % (h.encode(), bases.tobytes()) for h, bases in records))


def _rsync(genomes: Path, copy: Path, *options: str) -> int:
    report = measure(["rsync", "-rz", *_AS_IF_REMOTE, *options, f"{genomes}/", copy]).stdout
    _check_and_remove(copy, genomes)
    return sum(map(int, re.findall(r"Total bytes (?:sent|received): (\d+)", report)))


def _rsync_at_best(unwrapped: Path, plan: str, home: Path) -> int:
    relatives, copy = home / "relatives", home / "updated"
    relatives.mkdir()
    for line in plan.splitlines():
        name, *references = (Path(field).name for field in line.split("\t"))
        if references:
            basis = unwrapped / references[0]
            records = simulate.read_fasta(basis)
            if _is_reversed(records, (unwrapped / name).read_bytes()):
                reverse = ((header, simulate.reverse_complement(each)) for header, each in records)
                _write_unwrapped(relatives / name, reverse)
            else:
                (relatives / name).hardlink_to(basis)
    options = [f"--copy-dest={relatives}", "--zc=zstd"]
    block = min(_RSYNC_BLOCKS, key=lambda b: _rsync(unwrapped, copy, *options, f"-B{b}", "--zl=1"))
    return _rsync(unwrapped, copy, *options, f"-B{block}", "--zl=16")


def _is_reversed(records: list[tuple[str, simulate.Bases]], text: bytes) -> bool:
    """Whether `text` has more of some evenly spaced words on their other strand."""
    bases = max((bases for _, bases in records), key=len)
    words = [bases[len(bases) * n // _WORDS :][:32] for n in range(_WORDS)]
    forward = sum(word.tobytes() in text for word in words)
    return 2 * forward < _WORDS and forward < sum(
        simulate.reverse_complement(word).tobytes() in text for word in words
    )


def _at_once(genomes: Path, unwrapped: Path, home: Path) -> int:
    given, archive = home / "given", home / "archive"
    if shutil.which("mbgc"):
        given.write_text("".join(f"{path}\n" for path in sorted(genomes.iterdir())))
        measure(["mbgc", "c", "-m", "3", given, archive])
    else:
        with given.open("wb") as file:
            file.writelines(path.read_bytes() for path in sorted(unwrapped.iterdir()))
        measure(["zstd", "-19", "--long=30", given, "-qo", archive])
    return archive.stat().st_size
