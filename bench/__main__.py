"""Regenerate docs/benchmarks.md and its figures, fetching the real genomes if they are absent.

environment:
  GPUCOMP_GENOMES     the folder of real genomes (default: bench/data)
  GPUCOMP_BENCH_WORK  keep generated inputs here for later runs (default: a temporary folder);
                      a full run needs 25 GB
"""

import argparse
import importlib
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
from bench.harness import ROOT, Bench, BenchError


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
    arguments = parser.parse_args()
    modules = [module.name for module in pkgutil.iter_modules([str(ROOT / "bench")])]
    named = [name for name in arguments.topics if name != "genomes"]
    for name in named:
        if name not in modules or not _is_topic(name):
            parser.error(f"no topic {name}; choose from {', '.join(filter(_is_topic, modules))}")

    topics = [*map(_load, named if arguments.topics else filter(_is_topic, modules))]
    topics = [topic for topic in topics if _can_run(topic, is_named=bool(arguments.topics))]
    if not topics and "genomes" not in arguments.topics:
        return 0

    data = Path(os.environ.get("GPUCOMP_GENOMES") or ROOT / "bench" / "data").resolve()
    try:
        genomes.fetch(data)
    except BenchError as error:
        sys.exit(f"cannot fetch the genomes: {error}")

    failed = []
    with tempfile.TemporaryDirectory(prefix="gpucomp-bench-") as temporary:
        work = Path(os.environ.get("GPUCOMP_BENCH_WORK") or temporary).resolve()
        work.mkdir(parents=True, exist_ok=True)
        for topic in sorted(topics, key=lambda topic: topic.ORDER):
            try:
                _run(topic, data, work, arguments.quick)
            except Exception:  # the other topics are still worth their minutes
                traceback.print_exc()
                failed.append(topic.__name__)
    if failed:
        print(f"failed, so their sections are unchanged: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def _load(name: str) -> ModuleType:
    return importlib.import_module(f"bench.{name}")


def _is_topic(name: str) -> bool:
    return not name.startswith("_") and hasattr(_load(name), "TITLE")


def _can_run(topic: ModuleType, is_named: bool) -> bool:
    if not hasattr(topic, "ON_REQUEST"):
        return True
    if is_named and (obstacle := topic.obstacle()):
        print(f"{topic.__name__.removeprefix('bench.')}: {obstacle}")
        return False
    return is_named


def _run(topic: ModuleType, data: Path, work: Path, quick: bool) -> None:
    name = topic.__name__.removeprefix("bench.")
    tools = getattr(topic, "TOOLS", ())
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        raise BenchError(f"{name} needs {', '.join(missing)} on the PATH")
    figures = (work if quick else ROOT / "docs") / "figures"
    figures.mkdir(parents=True, exist_ok=True)
    start = time.perf_counter()
    with tempfile.TemporaryDirectory(dir=work) as scratch:
        blocks = topic.run(Bench(data, work, Path(scratch), figures, quick))
    text = page.section(name, topic.ORDER, topic.TITLE, blocks, tools)
    if not quick and not hasattr(topic, "ON_REQUEST"):
        page.update(ROOT / "docs" / "benchmarks.md", text)
    print(text, end="\n\n", flush=True)
    print(f"{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
