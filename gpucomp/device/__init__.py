"""Where kernels run: choosing a back end, and the GPU with its launcher and its queues."""

from __future__ import annotations

from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpucomp.device.gpu import Device


@dataclass(eq=False)
class Backend:
    """One of numpy, cpu and cuda. All give identical results, and may be shared by threads."""

    name: str
    threads: int = 1
    portable: bool = False
    """Turns off SIMD and carry-less multiply, as on a CPU that lacks them."""
    device: Device | None = None
    may_spread: bool = False
    """No GPU was named, so a job that can use several may take the others too."""
    loaded: dict[str, Any] = field(default_factory=dict, repr=False)

    def kernels(self, package: str, on_host: bool = False) -> Any:
        """What `load` gives in the package's module on_numpy, on_cpu or on_cuda.

        That is imported on first use, so a command loads only the kernels that it runs. Kernels
        that are `on_host` have no cuda form.
        """
        if package not in self.loaded:
            name = "cpu" if on_host and self.name == "cuda" else self.name
            self.loaded[package] = import_module(f"{package}.on_{name}").load(self)
        return self.loaded[package]
