"""Regenerate docs/benchmarks.md and its figures, fetching the real genomes if they are absent.

environment:
  GPUCOMP_GENOMES     the folder of real genomes (default: bench/data)
  GPUCOMP_BENCH_WORK  keep generated inputs here for later runs (default: a temporary folder);
                      a full run needs 35 GB
"""

import argparse
import importlib
import inspect
import os
import pkgutil
import shutil
import sys
import tempfile
import time
import traceback
from pathlib import Path
from types import ModuleType

from bench import genomes, page
from bench.harness import REPEATS, ROOT, Bench, BenchError, Target, against_limits


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m bench", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "topics",
        nargs="*",
        metavar="TOPIC",
        help="a module of bench/ (default: all but `gpu`), or `genomes` to fetch and stop",
    )
    parser.add_argument(
        "--quick", action="store_true", help="use small inputs, and print instead of publishing"
    )
    parser.add_argument(
        "--check",
        action="store_true",
        help="publish nothing, and exit with 1 if a figure misses its regression limit",
    )
    parser.add_argument(
        "--repeats",
        type=int,
        default=REPEATS,
        metavar="N",
        help=f"time each command at most N times (default: {REPEATS})",
    )
    modules = [module.name for module in pkgutil.iter_modules([str(ROOT / "bench")])]
    for name in [name for name in modules if name in sys.argv[1:]] or modules:
        if _is_topic(name) and hasattr(_load(name), "add_arguments"):
            _load(name).add_arguments(parser.add_argument_group(f"options of `{name}`"))
    arguments = parser.parse_intermixed_args()
    if not 1 <= arguments.repeats <= REPEATS:
        parser.error(f"--repeats must be from 1 to {REPEATS}")
    if arguments.check and arguments.quick:
        parser.error("the limits are for the full inputs, so --check cannot go with --quick")
    named = [name for name in arguments.topics if name != "genomes"]
    for name in named:
        if name not in modules or not _is_topic(name):
            parser.error(f"no topic {name}; choose from {', '.join(filter(_is_topic, modules))}")

    topics = [*map(_load, named if arguments.topics else filter(_is_topic, modules))]
    topics = [topic for topic in topics if _can_run(topic, arguments)]
    if not topics and "genomes" not in arguments.topics:
        return 0

    data = Path(os.environ.get("GPUCOMP_GENOMES") or ROOT / "bench" / "data").resolve()
    try:
        if "genomes" in arguments.topics or not all(hasattr(t, "OWN_GENOMES") for t in topics):
            genomes.fetch(data)
    except BenchError as error:
        sys.exit(f"cannot fetch the genomes: {error}")

    failed: list[str] = []
    missed: list[str] = []
    with tempfile.TemporaryDirectory(prefix="gpucomp-bench-") as temporary:
        work = Path(os.environ.get("GPUCOMP_BENCH_WORK") or temporary).resolve()
        work.mkdir(parents=True, exist_ok=True)
        for topic in sorted(topics, key=lambda topic: topic.ORDER):
            try:
                goals = _run(topic, data, work, arguments)
                missed += [goal.what for goal in goals if not goal.met]
            except Exception:  # the other topics are still worth their minutes
                traceback.print_exc()
                failed.append(topic.__name__)
    if failed:
        print(f"failed, so their sections are unchanged: {', '.join(failed)}", file=sys.stderr)
    if missed and arguments.check:
        print(f"past their limits: {'; '.join(missed)}", file=sys.stderr)
        return 1
    return 1 if failed else 0


def _load(name: str) -> ModuleType:
    return importlib.import_module(f"bench.{name}")


def _is_topic(name: str) -> bool:
    return not name.startswith("_") and hasattr(_load(name), "TITLE")


def _can_run(topic: ModuleType, arguments: argparse.Namespace) -> bool:
    if hasattr(topic, "ON_REQUEST") and not arguments.topics:
        return False
    if obstacle := _ask(topic, "obstacle", arguments):
        print(f"{topic.__name__.removeprefix('bench.')}: {obstacle}")
        return False
    return True


def _ask(topic: ModuleType, question: str, arguments: argparse.Namespace) -> object:
    """The answer of a topic's optional function, which may take the options."""
    function = getattr(topic, question, lambda: None)
    return function(arguments) if inspect.signature(function).parameters else function()


def _run(topic: ModuleType, data: Path, work: Path, arguments: argparse.Namespace) -> list[Target]:
    name = topic.__name__.removeprefix("bench.")
    tools = [*getattr(topic, "TOOLS", ())]
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise BenchError(f"{name} needs {', '.join(missing)} on the PATH")
    tools += filter(shutil.which, getattr(topic, "PEERS", ()))
    is_partial = arguments.quick or _ask(topic, "is_partial", arguments)
    publish = not (is_partial or arguments.check or hasattr(topic, "ON_REQUEST"))
    figures = (ROOT / "docs" if publish else work) / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    start = time.perf_counter()
    with tempfile.TemporaryDirectory(dir=work) as scratch:
        bench = Bench(
            data, work, Path(scratch), figures, arguments.quick, arguments.repeats, arguments
        )
        blocks = topic.run(bench)
    prose = [block for block in blocks if isinstance(block, str)]
    goals = [goal for block in blocks if not isinstance(block, str) for goal in block]
    text = page.section(name, topic.ORDER, topic.TITLE, prose, tools, arguments.repeats)
    if publish:
        page.update(ROOT / "docs" / "benchmarks.md", text)
    if not arguments.check:
        print(text, end="\n\n", flush=True)
    if goals and not arguments.quick:
        print(against_limits(goals), end="\n\n", flush=True)
    print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return goals


if __name__ == "__main__":
    sys.exit(main())
