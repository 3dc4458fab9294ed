"""Compress genomes with no reference; restore them exactly from any similar genome.

The names in `__all__` and the module `gpucomp.vectors` are the public API. Everything else may
change between versions.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gpucomp.errors import (
    BackendError,
    DataError,
    GpucompError,
    ReferenceMismatchError,
    UsageError,
)

__version__ = "0.2.0"

__all__ = [
    "ArchiveInfo",
    "BackendError",
    "DataError",
    "Distance",
    "FileResult",
    "GpucompError",
    "Indexed",
    "Like",
    "Mirrored",
    "Record",
    "ReferenceMismatchError",
    "References",
    "Restored",
    "UsageError",
    "compress",
    "compress_file",
    "compress_many",
    "decompress",
    "decompress_file",
    "decompress_many",
    "distance",
    "extract",
    "index",
    "info",
    "list_records",
    "mirror",
    "pull",
    "verify",
]

if TYPE_CHECKING:
    from gpucomp.api.distance import distance
    from gpucomp.api.functions import (
        compress,
        compress_file,
        decompress,
        decompress_file,
        info,
        pull,
        verify,
    )
    from gpucomp.api.many import compress_many, decompress_many
    from gpucomp.api.regions import Record, extract, list_records
    from gpucomp.archive.scheme import ArchiveInfo, Like
    from gpucomp.jobs.distance import Distance
    from gpucomp.jobs.restoring import Restored
    from gpucomp.jobs.results import FileResult
    from gpucomp.library.references import References
    from gpucomp.mirroring.publisher.indexing import Indexed, index
    from gpucomp.mirroring.receiver.report import Mirrored
    from gpucomp.mirroring.receiver.run import mirror
else:
    _MODULES = {
        "distance": "api.distance",
        "Distance": "jobs.distance",
        **dict.fromkeys(["Record", "extract", "list_records"], "api.regions"),
        **dict.fromkeys(["Indexed", "index"], "mirroring.publisher.indexing"),
        "mirror": "mirroring.receiver.run",
        "Mirrored": "mirroring.receiver.report",
        "FileResult": "jobs.results",
        **dict.fromkeys(["ArchiveInfo", "Like"], "archive.scheme"),
        "References": "library.references",
        **dict.fromkeys(["compress_many", "decompress_many"], "api.many"),
    }

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that `gpucomp --help` does not wait for numpy.
        if name in __all__:
            module = _MODULES.get(name, "api.functions")
            return getattr(import_module(f"gpucomp.{module}"), name)
        raise AttributeError(f"module 'gpucomp' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
