"""Integers as archives store them."""

from gpucomp.errors import DataError


def varints(*values: int) -> bytes:
    """Encode unsigned integers as LEB128: seven bits a byte, low bits first."""
    encoded = bytearray()
    for value in values:
        while value > 0x7F:
            encoded.append(value & 0x7F | 0x80)
            value >>= 7
        encoded.append(value)
    return bytes(encoded)


def sized(data: bytes) -> bytes:
    return varints(len(data)) + data


class Cursor:
    """Reads fields from untrusted bytes. `what` names those bytes in errors."""

    def __init__(self, data: bytes, what: str) -> None:
        self._data = data
        self._what = what
        self.offset = 0

    def damaged(self, cause: str) -> DataError:
        return DataError(f"the archive is damaged: its {self._what} {cause}")

    def take(self, size: int) -> bytes:
        if size > len(self._data) - self.offset:
            raise self.damaged("ends early")
        self.offset += size
        return self._data[self.offset - size : self.offset]

    def varint(self, most: int = 2**63 - 1) -> int:
        """Read one LEB128 integer, and refuse a value above `most`."""
        value = 0
        for shift in range(0, 70, 7):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                if value > most:
                    raise self.damaged(f"claims {value:,} where the limit is {most:,}")
                return value
        raise self.damaged("holds an overlong number")

    def sized(self) -> bytes:
        return self.take(self.varint())

    def finish(self) -> None:
        if self.offset != len(self._data):
            raise self.damaged("has bytes left over")
