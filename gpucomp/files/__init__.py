"""Files and pipes: reading through compression, and writing all or nothing."""

from gpucomp.files.naming import Location, describe
from gpucomp.files.reading import read_chunks
from gpucomp.files.writing import is_direct, write_output

__all__ = ["Location", "describe", "is_direct", "read_chunks", "write_output"]
