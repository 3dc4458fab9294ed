"""Sites of very many small genomes: packs, a quiet day, and ten new files."""

import argparse
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import gpucomp as api
from bench import link, nginx, simulate
from bench.harness import Bench, BenchError, Block, Run, Target, gpucomp, measure, table, targets

TITLE = "Publishing and mirroring many viruses"
ORDER = 6
TOOLS = ("nginx",)
OWN_GENOMES = True

_COUNTS = (10_000, 100_000)
_BASES, _RATE = 30_000, 0.0001
_NEW = 10
_IN_A_FOLDER = 1000
_CHECKED_EVERY = 97
_MEGABITS, _ROUND_TRIP = 250, 0.03


def add_arguments(group: argparse._ArgumentGroup) -> None:
    group.add_argument(
        "--viruses", action="append", type=int, metavar="N", help="a site's size; repeatable"
    )


def is_partial(options: argparse.Namespace) -> bool:
    return bool(options.viruses)


@dataclass(frozen=True)
class _Step:
    run: Run
    requests: int | str = "-"
    wire_bytes: int | str = "-"
    index_bytes: int | str = "-"


def run(bench: Bench) -> list[Block]:
    counts = bench.options.viruses or [count // (200 if bench.quick else 1) for count in _COUNTS]
    sites = {count: _steps(bench, count) for count in sorted(counts)}
    few, many = sites[min(counts)], sites[max(counts)]
    growth = max(counts) / min(counts)
    goals = [
        Target(f"{step}: {what} against the number of files", ratio / growth, 1.3)
        for step in ("`index`", "first mirror")
        for what, ratio in (
            ("time", many[step].run.seconds / few[step].run.seconds),
            ("memory", many[step].run.peak_bytes / few[step].run.peak_bytes),
        )
    ]
    return [
        f"Each site is a simulated family tree of genomes of {_BASES:,} bases, with "
        f"{_RATE * _BASES:.0f} substitutions from parent to child. The receiver reads from nginx "
        f"at {_MEGABITS} Mbit/s with a round trip of {_ROUND_TRIP * 1000:.0f} ms. Each step is "
        "one run.",
        table(
            ["Viruses", "Step", "Seconds", "Peak MB", "Requests", "On the wire", "Of the index"],
            (
                [count, name, s.run.seconds, s.run.peak_bytes / 1e6, *list(vars(s).values())[1:]]
                for count, steps in sites.items()
                for name, s in steps.items()
            ),
        ),
        targets(
            *goals,
            Target("nothing new: requests", int(many["nothing new"].requests), 1),
            Target("nothing new: time", many["nothing new"].run.seconds, 3, "s"),
            Target("ten new: the index", int(many["ten new"].index_bytes), 300 * _NEW, "bytes"),
        ),
    ]


def _name(number: int) -> str:
    return f"{number // _IN_A_FOLDER:03}/{number:06}.fa"


def _archives(bench: Bench, count: int) -> Path:
    def write(folder: Path) -> None:
        for number, bases in simulate.family_tree(count + _NEW, _BASES, _RATE, 5):
            path = folder / ("old" if number < count else "new") / f"{_name(number)}.gpz"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(api.compress(simulate.fasta([(f"simulated_{number}", bases)]), jobs=1))

    return bench.cached(f"viruses_{count}", write)


def _steps(bench: Bench, count: int) -> dict[str, _Step]:
    archives, site = _archives(bench, count), bench.scratch / "site"
    copy, single = bench.scratch / "copy", bench.scratch / "single"
    shutil.copytree(archives / "old", site, copy_function=os.link)
    steps = {"`index`": _Step(measure(gpucomp("index", site)))}
    with nginx.serve(site) as server, link.throttled(server.url, _MEGABITS, _ROUND_TRIP) as slow:

        def mirror(*words: str | Path) -> _Step:
            done = measure(["env", "no_proxy=127.0.0.1", *gpucomp("mirror", slow.url, *words)])
            traffic, log = slow.take_traffic(), server.take_log()
            index = sum(each.body_bytes for each in log if each.target.endswith("gpucomp.index"))
            return _Step(done, len(log), traffic.wire_bytes, index)

        steps["first mirror"] = mirror("-o", copy)
        steps["nothing new"] = mirror("-o", copy)
        shutil.copytree(archives / "new", site, copy_function=os.link, dirs_exist_ok=True)
        steps["`index`, ten new"] = _Step(measure(gpucomp("index", site)))
        steps["ten new"] = mirror("-o", copy)
        steps["one genome, afresh"] = mirror("-o", single, "--include", _name(count // 2))
    for name in map(_name, [*range(0, count, _CHECKED_EVERY), *range(count, count + _NEW)]):
        if (copy / name).read_bytes() != api.decompress((site / f"{name}.gpz").read_bytes()):
            raise BenchError(f"the mirrored {name} differs from its archive")
    for folder in (site, copy, single):
        shutil.rmtree(folder)
    return steps
