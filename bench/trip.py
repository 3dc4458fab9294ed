"""A file's round trip through the command line, in steps that can be timed."""

import json
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from bench.harness import Bench, Command, Run, gpucomp, measure, require_same, zstd


class Trip:
    def __init__(
        self, bench: Bench, source: Path, reference: Path | None = None, *options: str | Path
    ) -> None:
        self.source = source
        self.reference = reference
        self.options = options
        folder = Path(tempfile.mkdtemp(dir=bench.scratch))
        self.archive = folder / "archive.gpz"
        self._output = folder / "output"

    def compress(self) -> Run:
        self.archive.unlink(missing_ok=True)
        return measure(gpucomp("compress", self.source, *self.options, "-o", self.archive))

    def decompress(self, *options: str | Path) -> Run:
        return self.restore("decompress", self.archive, *options)

    def restore(self, *command: str | Path) -> Run:
        """Run a command that restores the source, and check that it did."""
        reference: Command = ["--ref", self.reference] if self.reference else []
        run = measure(gpucomp(*command, *reference, "-o", self._output))
        require_same(self._output, self.source)
        self._output.unlink()
        return run

    def fall_short(self, reference: Path) -> Run:
        """Decompress with a reference that must be refused as too far."""
        command = gpucomp("decompress", self.archive, "--ref", reference, "-o", self._output)
        return measure(command, exit_code=3)

    def zstd(self) -> Run:
        run = measure(zstd(self.source, self._output))
        self._output.unlink()
        return run

    def steps(self, label: str) -> dict[str, Callable[[], Run]]:
        """Jobs for `race`."""
        return {f"compress, {label}": self.compress, f"decompress, {label}": self.decompress}

    def checked_size(self) -> int:
        """The size of the archive, once it has been seen to open."""
        self.compress()
        self.decompress()
        return self.size

    @property
    def size(self) -> int:
        return self.archive.stat().st_size

    @cached_property
    def info(self) -> Any:
        return json.loads(measure(gpucomp("info", self.archive, "--json")).stdout)
