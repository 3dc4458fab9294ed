"""The file of `doctor --report`: what a bug report needs, and nothing about the machine's owner."""

import getpass
import json
import os
import platform
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from gpucomp.device.trial import Trial
from gpucomp.doctor.machine import Machine
from gpucomp.errors import UsageError, printable
from gpucomp.files.writing import is_direct, write_output

_TITLE = "gpucomp doctor"
_START = json.dumps({"report": _TITLE}, indent=1)[:-2].encode()

# A path may hold spaces, so nothing tells where it ends, and the rest of its line goes with it.
_PATH = re.compile(r"""(?:['"][^'"\n]*|[^\s(]*)[/\\].*""")
_TELLING = re.compile(
    r"\b(?:cudaError\w+|CUDA_ERROR_\w+|NVRTC_ERROR_\w+|lib(?:cu|nv)\w+\.so[.\d]*)"
)
_VISIBLE = re.compile(r"CUDA_VISIBLE_DEVICES is '.+'")  # it may list the cards' UUIDs


def results_of(trial: Trial) -> dict[str, Any]:
    names = "kernel", "unit", "per_second", "problems"
    return {name: getattr(trial, name) for name in names}


@contextmanager
def writing(path: str | None) -> Iterator[Callable[[Machine], None]]:
    """Gives a function that writes the report. A path that will not do fails before the checks."""
    if path is None:
        yield lambda _: None
        return
    if not is_direct(path) and os.path.isfile(path):
        with open(path, "rb") as file:
            if not _START.startswith(file.read(len(_START))):
                raise UsageError(
                    f"{printable(path)} exists and is not a report; choose another --report"
                )
    with write_output(path, force=not is_direct(path)) as write:
        yield lambda found: write(json.dumps(_report(found), indent=1).encode() + b"\n")


def _report(found: Machine) -> dict[str, Any]:
    kernels = []
    for trial in found.trials:
        rates = trial.per_second
        kernels.append(
            results_of(trial)
            | {
                "passed": list(rates),
                "problems": {name: anonymous(why) for name, why in trial.problems.items()},
                "times_the_cpu": {
                    name: rates[name] / rates["cpu"]
                    for name in found.start_seconds
                    if {name, "cpu"} <= rates.keys()
                },
            }
        )
    return {
        "report": _TITLE,
        "ok": not found.problems,
        # Only that fact can quote another library's message.
        "machine": {k: anonymous(v) if k == "cuda" else v for k, v in found.facts.items()},
        "problems": [anonymous(problem) for problem in found.problems],
        "start_seconds": found.start_seconds,
        "kernels": kernels,
        "break_even_bytes": found.break_even,
    }


def anonymous(message: str) -> str:
    """Without paths, or the user's or the host's name. CUDA's error codes and libraries stay."""
    message = _VISIBLE.sub("CUDA_VISIBLE_DEVICES is set", message)
    message = _PATH.sub(lambda path: " ".join(["[path]", *_TELLING.findall(path[0])]), message)
    names = {platform.node(), platform.node().partition(".")[0]}
    with suppress(KeyError, OSError):  # a container's user may have no name
        names.add(getpass.getuser())
    # The image's user is called gpucomp.
    for name in sorted(names - {"", "gpucomp", "gpu", "cuda", "nvidia"}, key=len, reverse=True):
        message = re.sub(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", "[name]", message)
    return message
