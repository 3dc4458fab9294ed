"""File bytes to 2-bit bases and a side stream, and back. See docs/internals/format-sequence.md."""

from gpucomp.sequence.layout import Layout
from gpucomp.sequence.parsing import Bases, parse, parse_reference, scan
from gpucomp.sequence.sniffing import sniff

__all__ = ["Bases", "Layout", "parse", "parse_reference", "scan", "sniff"]
