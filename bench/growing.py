"""A file of many records that changes daily, a record that repeats itself, and a draft's lines."""

import argparse
import json
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from bench import nginx, simulate
from bench.harness import Bench, Block, Target, gpucomp, measure, require_same, table, targets
from bench.trip import Trip
from gpucomp import compress
from gpucomp.archive.container import unpack
from gpucomp.files import read_chunks

TITLE = "Files that grow, repeats and headers"
ORDER = 37
TOOLS = ("zstd", "nginx")

Records = list[bytes]
_MBGC_LPA = 7_097


def add_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--growing", action="append", metavar="WORD", help="only the files with this in their name"
    )


def is_partial(options: argparse.Namespace) -> bool:
    return bool(options.growing)


def run(bench: Bench) -> list[Block]:
    return [
        *_updates(bench),
        *([] if is_partial(bench.options) else [*_lpa(bench), *_lines(bench)]),
    ]


def _records(path: Path) -> Records:
    return [b">" + record for record in b"".join(read_chunks(path)).split(b">")[1:]]


def _family(count: int, length: int, rate: float) -> Records:
    members = dict(simulate.family_tree(count, length, rate, 1))
    return [simulate.fasta([(_name(number), members[number])]) for number in range(count)]


def _unrelated(count: int, length: int) -> Records:
    return [simulate.fasta([(_name(n), simulate.random_bases(length, n))]) for n in range(count)]


def _name(number: int) -> str:
    place, day = np.random.default_rng(number).integers(0, 300, 2)
    return f"virus/region-{place}/{number}/2024-{day // 28 + 1:02}-{day % 28 + 1:02}"


def _files(bench: Bench) -> dict[str, Callable[[], Records]]:
    share = 20 if bench.quick else 1
    files = {
        "4,000 viruses (simulated)": lambda: _family(4_000 // share, 30_000, 0.0001),
        "20,000 related genes (simulated)": lambda: _family(20_000 // share, 1_500, 0.002),
        "5,000 unrelated genes (simulated)": lambda: _unrelated(5_000 // share, 1_500),
        "200 unrelated phages (simulated)": lambda: _unrelated(200 // share, 100_000),
        "20 related bacteria (simulated)": lambda: _family(20, 2_000_000 // share, 0.001),
    }
    if (real := bench.genomes / "sars-cov-2.fa.xz").exists():
        files = {"418 SARS-CoV-2 genomes": lambda: _records(real), **files}
    words = bench.options.growing or [""]
    return {name: each for name, each in files.items() if any(word in name for word in words)}


def yesterdays(today: Records) -> Iterator[tuple[str, Records]]:
    """For each kind of change, a file from which it leads to today's."""
    rng, count = np.random.default_rng(2), len(today)
    few = max(count // 50, 1)

    def some() -> set[int]:
        return set(rng.choice(count, few, replace=False).tolist())

    def renamed(records: Records, which: set[int] | range) -> Records:
        return [b">x" + each[1:] if n in which else each for n, each in enumerate(records)]

    def without(records: Records, which: set[int]) -> Records:
        return [each for n, each in enumerate(records) if n not in which]

    def with_more(records: Records) -> Records:
        records = records.copy()
        for n in some():
            records.insert(
                n, b">gone %d\n" % n + today[n].partition(b"\n")[2].replace(b"A", b"C", 2)
            )
        return records

    yield "one renamed", renamed(today, {0})
    yield "2% renamed", renamed(today, some())
    yield "all renamed", renamed(today, range(count))
    yield "2% appended", today[:-few]
    yield "25% appended", today[: -count // 4]
    yield "2% put first", today[few:]
    yield "2% inserted", without(today, some())
    yield "2% removed", with_more(today)
    yield "shuffled", [today[n] for n in rng.permutation(count)]
    mixed = with_more(without(renamed(today, some()), some()))[:-few]
    yield "all five", mixed[count // 2 :] + mixed[: count // 2]


def _updates(bench: Bench) -> list[Block]:
    rows, sites, ratios = [], [], []
    old, new, site, copy = (bench.scratch / name for name in ("old", "all.fa", "site", "copy"))
    for name, make in _files(bench).items():
        new.write_bytes(b"".join(today := make()))
        shutil.rmtree(site, ignore_errors=True)
        site.mkdir()
        made = measure(gpucomp("compress", new, "-o", site / "all.fa.gpz"))
        indexed, size = measure(gpucomp("index", site)), (site / "all.fa.gpz").stat().st_size
        sidecar = sum(path.stat().st_size for path in site.glob("*/*.updates"))
        sites.append([name, size, sidecar, made.seconds, indexed.seconds, indexed.peak_bytes / 1e6])
        with nginx.serve(site) as server:
            for change, records in yesterdays(today):
                old.write_bytes(b"".join(records))
                patch = bench.scratch / "patch"
                measure(["zstd", "-q", "-f", f"--patch-from={old}", new, "-o", patch])
                bound = 3 * patch.stat().st_size + 2_000 + size // 100
                shutil.rmtree(copy, ignore_errors=True)
                copy.mkdir()
                old.rename(copy / new.name)
                ran = measure(gpucomp("mirror", server.url, "-o", copy, "-f"))
                require_same(copy / new.name, new)
                log = server.take_log()
                moved = sum(entry.body_bytes for entry in log)
                costs = moved, len(log), ran.seconds, ran.peak_bytes / 1e6
                rows.append([name, change, patch.stat().st_size, bound, *costs])
                ratios.append(moved / bound)
    return [
        "`mirror` with yesterday's copy in hand, from nginx's log, the index included. The bound "
        "is 3 times the patch, plus 2 KB and 1% of the archive.",
        table(
            [
                "File",
                "Change",
                "`zstd --patch-from`",
                "Bound",
                "Bytes",
                "Requests",
                "Seconds",
                "MB",
            ],
            rows,
        ),
        "What the publisher pays. A file with no sidecar is updated by a plain pull.",
        table(["File", "Archive", "Sidecar", "`compress`, s", "`index`, s", "`index`, MB"], sites),
        targets(Target("The dearest update, against its bound", max(ratios), 1, "×")),
    ]


def _lpa(bench: Bench) -> list[Block]:
    if not (path := bench.genomes / "LPA.fa.gz").exists():
        return []
    first, *others = _records(path)
    (reference := bench.scratch / "first.fa").write_bytes(first)
    source, patch, pulled, patched = bench.scratch / "next.fa", bench.scratch / "patch", 0, 0
    for record in others:
        source.write_bytes(record)
        (trip := Trip(bench, source, reference)).compress()
        pulled += json.loads(trip.restore("pull", trip.archive, "--json").stdout)["bytes_read"]
        measure(["zstd", "-19", "-q", "-f", f"--patch-from={reference}", source, "-o", patch])
        patched += patch.stat().st_size
    return [
        f"Human LPA haplotypes repeat themselves. Pulling {len(others)} against another reads "
        f"{pulled:,} bytes; `zstd -19 --patch-from`, which sees both, makes {patched:,}.",
        targets(Target("LPA, against MBGC's 7,097 bytes", pulled / _MBGC_LPA, 1.3, "×")),
    ]


def _lines(bench: Bench) -> list[Block]:
    """For the collections of drafts in GPUCOMP_COLLECTIONS."""
    rows = []
    for folder in filter(None, os.environ.get("GPUCOMP_COLLECTIONS", "").split(os.pathsep)):
        texts = (b"".join(read_chunks(path)) for path in sorted(Path(folder).iterdir())[:100])
        sizes = [[len(unpack(compress(t, format=n), "").side) for n in (2, 3)] for t in texts]
        rows.append([Path(folder).name, *np.mean(sizes, axis=0).round().astype(int).tolist()])
    if not rows:
        return []
    return [
        "Mean bytes of a genome's headers and line table, which every pull reads.",
        table(["Collection", "Format 2 (zstd)", "Format 3"], rows),
        targets(Target("Format 3's lines, against zstd", max(r[2] / r[1] for r in rows), 1, "×")),
    ]
