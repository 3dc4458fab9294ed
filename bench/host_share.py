"""The share of the work that stays on the host, which caps any speed-up from a GPU."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import gpucomp
from bench import inputs
from bench.harness import Bench, require_same, table
from gpucomp.device.select import choose_backend

TITLE = "What a GPU could take over"
ORDER = 80

_ROUNDS = 3
# The methods that the cuda back end runs on the device, and those that return more kernels.
_ON_DEVICE = {
    "tree": {"analyse", "matcher", "scan", "search", "predict"},
    "inner": {"split", "symbols", "amend", "guess", "words"},
}
_PACKAGES = {
    "text": "gpucomp.sequence",
    "outer": "gpucomp.codes.outer",
    "tree": "gpucomp.tree",
    "inner": "gpucomp.hamming",
}
_FACTORIES = {"tree.matcher", "inner.split", "text.scanner", "text.printer", "outer.field"}


class _Timed:
    """A family of kernels that adds the CPU time of each call to `spent`, in nanoseconds."""

    def __init__(self, kernels: object, family: str, spent: Counter[str]) -> None:
        self._kernels = kernels
        self._family = family
        self._spent = spent

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(self._call, name)

    def _call(self, name: str, *arguments: object, **options: object) -> object:
        start = time.thread_time_ns()
        result = getattr(self._kernels, name)(*arguments, **options)
        stage = "device" if name in _ON_DEVICE.get(self._family, ()) else self._family
        self._spent[stage] += time.thread_time_ns() - start
        is_factory = f"{self._family}.{name}" in _FACTORIES
        return _Timed(result, self._family, self._spent) if is_factory else result


def _row(job: Callable[[], object]) -> list[str]:
    backend = choose_backend("cpu", threads=1)
    job()  # loads the modules and builds the tables
    spent: Counter[str] = Counter()
    with ExitStack() as patches:
        for family, package in _PACKAGES.items():
            timed = _Timed(backend.kernels(package), family, spent)
            patches.enter_context(mock.patch.dict(backend.loaded, {package: timed}))
        start = time.process_time_ns()
        for _ in range(_ROUNDS):
            job()
        total = time.process_time_ns() - start
    host = total - spent["device"]
    parts = [spent["text"], spent["outer"], host - spent["text"] - spent["outer"], host]
    return [*(f"{part / total:.0%}" for part in parts), f"{total / host:.2f}×"]


def run(bench: Bench) -> list[str]:
    archive, restored = bench.scratch / "a.gpz", bench.scratch / "restored.fa"
    common: dict[str, Any] = {"backend": "cpu", "jobs": 1, "force": True}
    cases: list[tuple[str, inputs.Pair, dict[str, Any]]] = [
        ("`tree`, simulated ← chrX", inputs.mutated_chrx(bench), {"distance": "0.12%", "novel": 0}),
        (
            "`tree`, N315 ← COL",
            inputs.named(bench, "N315", "COL"),
            {"distance": "0.9%", "novel": "7%"},
        ),
        (
            "`hamming`, simulated ← chrX",
            inputs.substituted_chrx(bench),
            {"scheme": "hamming", "distance": "0.1%"},
        ),
        (
            "`hamming` C5, simulated ← chrX",
            inputs.substituted_chrx(bench),
            {"scheme": "hamming", "distance": "0.1%", "construction": 5},
        ),
    ]
    rows = []
    for name, (source, reference), options in cases:
        compress = partial(gpucomp.compress_file, source, archive, **common, **options)
        decompress = partial(gpucomp.decompress_file, archive, restored, reference, **common)
        rows += [[name, "compress", *_row(compress)], [name, "decompress", *_row(decompress)]]
        require_same(restored, source)
    return [
        "Shares of CPU time with the `cpu` back end on one thread, in a process that has already "
        "started. The last column is what a GPU would gain if its kernels and copies took no time "
        'at all; no GPU was run. "Other" is files, digests, side streams and Python.',
        table(["Case", "Command", "Text", "Outer code", "Other", "On the host", "At most"], rows),
    ]
