"""Codes are 0/1 strings of fixed-width fields, each with its most significant bit first."""

from gpucomp.errors import DataError


def field(value: int, width: int) -> str:
    return f"{value:0{width}b}" if width else ""


class FieldReader:
    def __init__(self, bits: str) -> None:
        self._rest = bits

    def take(self, width: int, below: int | None = None) -> int:
        if width > len(self._rest):
            raise DataError("the code is damaged: it ends early")
        value = int(self._rest[:width] or "0", 2)
        self._rest = self._rest[width:]
        if below is not None and value >= below:
            raise DataError("the code is damaged: one of its fields is out of range")
        return value

    def finish(self) -> None:
        if self._rest:
            raise DataError("the code is damaged: it has bits left over")
