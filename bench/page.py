"""docs/benchmarks.md: one section a topic, each with the machine and versions that made it."""

import os
import platform
import re
import subprocess
from collections.abc import Iterable
from datetime import date
from importlib import metadata
from pathlib import Path

from bench.harness import REPEATS

_INTRODUCTION = """\
# Benchmarks

`python -m bench` generates this page and its figures, so do not edit them. It fetches the real
genomes from their Debian packages on first use. `python -m bench TOPIC` redoes one section, and
`python -m bench --help` lists the settings. Each section ends with its command, date and machine.

Commands are timed as whole processes, start-up included, with their input in the page cache. They
take turns with their peer in the same run, and the median counts. Every restored file is compared
with its original. 1 MB is 10^6 bytes. No figure here comes from a GPU."""
_MARKER = re.compile(r"^<!-- topic (\w+), order (\d+) -->$", re.MULTILINE)
_VERSION_FLAGS = {"nginx": "-v", "zsync": "-V", "mbgc": "v"}


def section(
    topic: str,
    order: int,
    title: str,
    blocks: list[str],
    tools: Iterable[str],
    repeats: int = REPEATS,
) -> str:
    versions = [f"Python {platform.python_version()}", f"numpy {metadata.version('numpy')}"]
    versions += [f"{tool} {_version(tool)}" for tool in tools]
    command = f"python -m bench {topic}" + f" --repeats {repeats}" * (repeats != REPEATS)
    origin = f"`{command}`, {date.today()}. {_machine()}; {', '.join(versions)}."
    heading = f"<!-- topic {topic}, order {order} -->\n## {title}"
    return "\n\n".join([heading, *(block.strip() for block in blocks), f"<sub>{origin}</sub>"])


def update(page: Path, new_section: str) -> None:
    """Put a section in its place, leaving the other sections as they are."""
    old = page.read_text(encoding="utf-8") if page.exists() else ""
    sections = _split(old) | _split(new_section)
    ordered = [text for _, text in sorted(sections.values())]
    contents = "\n".join(map(_link, ordered))
    page.write_text("\n\n".join([_INTRODUCTION, contents, *ordered]) + "\n", encoding="utf-8")


def _split(text: str) -> dict[str, tuple[int, str]]:
    markers = list(_MARKER.finditer(text))
    ends = [marker.start() for marker in markers[1:]] + [len(text)]
    return {
        marker[1]: (int(marker[2]), text[marker.start() : end].strip())
        for marker, end in zip(markers, ends, strict=False)
    }


def _link(text: str) -> str:
    title = text.splitlines()[1].removeprefix("## ")
    anchor = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
    return f"- [{title}](#{anchor})"


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    name = model[1] if model else platform.machine()
    return f"{name}, {os.cpu_count()} CPUs, {memory / 1e9:.0f} GB, {platform.system()}"


def _version(tool: str) -> str:
    flag = _VERSION_FLAGS.get(tool, "--version")
    done = subprocess.run([tool, flag], capture_output=True, text=True)
    number = re.search(r"\d+(\.\d+)+", done.stdout + done.stderr)
    return number[0] if number else "(unknown version)"
