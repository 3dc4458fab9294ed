"""The bytes that it takes to fetch a whole collection: `mirror` against other tools."""

import gzip
import re
import shutil
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path

from bench import nginx, simulate
from bench.harness import (
    Bench,
    Block,
    Run,
    Target,
    gpucomp,
    measure,
    race,
    require_same,
    table,
    targets,
)
from examples.serve import serve

TITLE = "Mirroring a collection"
ORDER = 5
TOOLS = ("zstd", "nginx")
PEERS = ("rsync", "mbgc")

_FIGURE = "collections.png"
_TEN = "COL N315 USA300_FPR3757 O1_biovar H1 MG1655-K12 DH1 mg1655_contigs NTUH-K2044 Klebs_Kp1084"
_FAMILY, _FAMILY_BASES, _FAMILY_RATE = 500, 1_000_000, 0.0002
_DELAY = 0.05
_RSYNC_BLOCKS = (128, 256, 512)
_WORDS = 16
_LARGE_BYTES = 10**8  # past this, the peers' best levels would take many minutes
_AS_IF_REMOTE = ["--no-whole-file", "--ignore-times", "--stats", "--no-human-readable"]

_METHOD = f"""\
The receiver starts with nothing. `mirror` reads from nginx on loopback, and its figures are the
body bytes in nginx's log, the index included. The simulated bacteria have only {_FAMILY_BASES:,}
bases each, to keep this quick. Each is a child of a random earlier one, with {_FAMILY_RATE:.2%}
substitutions and an eighth as many indels; they gain no new genes, as real ones would.

gzip is level 6, on each file. rsync counts both directions. Its best case has the files unwrapped;
as each one's basis, the relative that `mirror` chose first, on the better strand; zstd at level 16;
and the best of the block sizes {", ".join(map(str, _RSYNC_BLOCKS))}. To save time on the simulated
set, gzip runs at level 4, and rsync at level 7 with blocks of 256. The last column's compressor
sees the whole collection at once, and makes one archive of it."""
_STAND_IN = """\
MBGC was not on the PATH, so zstd stands in for it: `--long=30` over all the files, unwrapped, at
level 19, or 7 for the simulated set. It does not match across strands, as MBGC does. To measure
MBGC 2 instead, clone [its source](https://github.com/kowallus/mbgc), run
`mkdir build && cd build && cmake .. && make mbgc`, and put that folder on the PATH."""


@dataclass(frozen=True)
class _Moved:
    name: str
    size: int
    index: int
    mirrored: list[int]  # for each genome, in the order that they were begun
    gzipped: list[int]
    requests: int
    again: int
    rsync: dict[str, int]  # empty if it is not installed
    at_once: int

    @property
    def total(self) -> int:
        return self.index + sum(self.mirrored)


def run(bench: Bench) -> list[Block]:
    names = _TEN.split()[: 2 if bench.quick else None]
    count = 10 if bench.quick else _FAMILY
    viruses = bench.genomes / "mers"
    sets = {
        f"{len(names)} real bacteria": _real(bench, names),
        "46 MERS genomes": viruses,
        f"{count} simulated bacteria": _family(bench, count),
    }
    with ThreadPoolExecutor(3) as pool:  # nothing here is timed
        results = list(pool.map(partial(_measure, bench), sets, sets.values()))
    delayed = _with_delay(bench, viruses)
    has_mbgc = shutil.which("mbgc") is not None
    whole = "MBGC -m 3" if has_mbgc else "zstd, whole collection"
    _plot(results, whole, bench.figures / _FIGURE)
    return [
        f"![Bytes moved against genomes fetched, for three collections](figures/{_FIGURE})",
        _METHOD,
        table(
            ["Collection", "FASTA", "`mirror`", "gzip", *results[0].rsync, whole],
            (
                [m.name, m.size, m.total, sum(m.gzipped), *m.rsync.values(), m.at_once]
                for m in results
            ),
        ),
        *([] if has_mbgc else [_STAND_IN]),
        *([] if results[0].rsync else ["rsync was not installed, and is left out."]),
        table(
            ["Collection", "Bytes of the index read", "Requests", "Bytes in a second run"],
            ([m.name, m.index, m.requests, m.again] for m in results),
        ),
        f"With 50 ms added to each reply by `examples/serve.py`, the MERS genomes take "
        f"{delayed.seconds:.1f} s, and {delayed.cpu_seconds:.1f} CPU seconds.",
        targets(
            Target("The real bacteria", results[0].total, 4_520_000, "bytes"),
            Target("The MERS genomes", results[1].total, 32_000, "bytes"),
            Target("The largest second run", max(m.again for m in results), 4_999, "bytes"),
            Target("The MERS genomes, with 50 ms added to each reply", delayed.seconds, 8, "s"),
        ),
    ]


def _real(bench: Bench, names: list[str]) -> Path:
    def write(folder: Path) -> None:
        folder.mkdir()
        for name in names:
            shutil.copyfile(bench.genome(name), folder / f"{name}.fa")

    return bench.cached(f"bacteria_{len(names)}", write)


def _family(bench: Bench, count: int) -> Path:
    def write(folder: Path) -> None:
        folder.mkdir()
        # Names say nothing of descent, so a child may well be fetched before its parent.
        for number, bases in simulate.family_tree(count, _FAMILY_BASES, _FAMILY_RATE, 7):
            name = f"simulated_{number * 313 % count:03}"
            simulate.write_fasta(folder / f"{name}.fa", [(name, bases)])

    return bench.cached(f"family_{count}", write)


def _gzipped(bench: Bench, genomes: Path) -> Path:
    def write(folder: Path) -> None:
        folder.mkdir()
        level = 4 if _is_large(genomes) else 6
        for path in genomes.iterdir():
            (folder / path.name).write_bytes(gzip.compress(path.read_bytes(), level))

    return bench.cached(f"{genomes.name}_gzipped", write)


def _home(bench: Bench, genomes: Path) -> Path:
    return bench.scratch / genomes.name


def _mirror(url: str, output: Path, *options: str) -> Run:
    return measure(["env", "no_proxy=127.0.0.1", *gpucomp("mirror", url, "-o", output, *options)])


def _check_and_remove(copy: Path, genomes: Path) -> None:
    for path in genomes.iterdir():
        require_same(copy / path.name, path)
    shutil.rmtree(copy)


def _measure(bench: Bench, name: str, genomes: Path) -> _Moved:
    home = _home(bench, genomes)
    site, copy, unwrapped = home / "site", home / "copy", home / "unwrapped"
    unwrapped.mkdir(parents=True)
    with ThreadPoolExecutor(4) as peers:
        gzipped = peers.submit(_gzipped, bench, genomes)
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
        with nginx.serve(site) as server:
            _mirror(server.url, copy)
            log = server.take_log()
            _mirror(server.url, copy)
            again = sum(entry.body_bytes for entry in server.take_log())
        _check_and_remove(copy, genomes)
    moved = Counter[str]()
    for entry in log:
        moved[entry.target.lstrip("/").removesuffix(".gpz")] += entry.body_bytes
    index = moved.pop("gpucomp.index")
    return _Moved(
        name=name,
        size=sum(path.stat().st_size for path in genomes.iterdir()),
        index=index,
        mirrored=list(moved.values()),
        gzipped=[(gzipped.result() / each).stat().st_size for each in moved],
        requests=len(log),
        again=again,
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
        name, *leans_on = (Path(field).name for field in line.split("\t"))
        if leans_on:
            basis = unwrapped / leans_on[0]
            records = simulate.read_fasta(basis)
            if _is_reversed(records, (unwrapped / name).read_bytes()):
                reverse = ((header, simulate.reverse_complement(each)) for header, each in records)
                _write_unwrapped(relatives / name, reverse)
            else:
                (relatives / name).hardlink_to(basis)
    options = [f"--copy-dest={relatives}", "--zc=zstd"]
    if _is_large(unwrapped):
        return _rsync(unwrapped, copy, *options, "-B256", "--zl=7")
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


def _is_large(folder: Path) -> bool:
    return sum(path.stat().st_size for path in folder.iterdir()) > _LARGE_BYTES


def _at_once(genomes: Path, unwrapped: Path, home: Path) -> int:
    given, archive = home / "given", home / "archive"
    if shutil.which("mbgc"):
        given.write_text("".join(f"{path}\n" for path in sorted(genomes.iterdir())))
        measure(["mbgc", "c", "-m", "3", given, archive])
    else:
        with given.open("wb") as file:
            file.writelines(path.read_bytes() for path in sorted(unwrapped.iterdir()))
        measure(["zstd", "-7" if _is_large(genomes) else "-19", "--long=30", given, "-qo", archive])
    return archive.stat().st_size


def _with_delay(bench: Bench, genomes: Path) -> Run:
    home = _home(bench, genomes)

    def fetch() -> Run:
        done = _mirror(server.url, home / "copy")
        _check_and_remove(home / "copy", genomes)
        return done

    with serve(home / "site", _DELAY) as server:
        return race({"mirror": fetch}, bench.rounds(3))["mirror"]


def _plot(results: list[_Moved], whole: str, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import EngFormatter, MaxNLocator

    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, moved in zip(figure.subplots(1, len(results)), results, strict=True):
        counts = range(1, len(moved.mirrored) + 1)
        ours = [moved.index + total for total in accumulate(moved.mirrored)]
        axes.plot(counts, ours, color="#0072b2", linewidth=2.2, label="gpucomp mirror")
        axes.plot(counts, [*accumulate(moved.gzipped)], "--", color="#d55e00", label="gzip")
        for label, size, marker, colour in [
            *zip(moved.rsync, moved.rsync.values(), "^v", ["#e69f00", "#cc79a7"], strict=False),
            (whole, moved.at_once, "x", "#009e73"),
        ]:
            axes.plot(counts[-1], size, marker, color=colour, label=label, mew=1.8)
        axes.set(title=moved.name, xlabel="Genomes fetched", yscale="log")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(EngFormatter("B"))
        axes.grid(color="#dddddd")
        axes.spines[["top", "right"]].set_visible(False)
    figure.supylabel("Bytes moved so far (log scale)", fontsize="medium")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(path, dpi=130)
