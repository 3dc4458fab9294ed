"""Where an archive's parity waits to be written."""

import os
import weakref
from collections.abc import Iterable, Iterator
from functools import partial, reduce
from typing import IO

from gpucomp.archive.crc import crc32
from gpucomp.errors import DataError, printable
from gpucomp.files.naming import BytesLike, cause_of

_HELD_BYTES = 1 << 27
_SPILLED_READ = 1 << 20


class Body:
    """An archive's last part, which waits here while the header and table before it are made.

    It may be read many times. What comes past a limit goes to an unnamed file in `folder`.
    """

    def __init__(self, folder: str | None = None, pieces: Iterable[BytesLike] = ()) -> None:
        self._folder = folder
        self._pieces = list(pieces)
        self._file: IO[bytes] | None = None
        self.size = sum(map(len, self._pieces))
        self.crc = reduce(lambda crc, piece: crc32(piece, crc), self._pieces, 0)

    def append(self, piece: BytesLike) -> None:
        if self.size < _HELD_BYTES:
            self._pieces.append(piece)
        else:
            try:
                self._spill(piece)
            except OSError as error:
                where = "TMPDIR" if self._folder is None else printable(self._folder)
                raise DataError(f"cannot keep the frames in {where}: {cause_of(error)}") from None
        self.size += len(piece)
        self.crc = crc32(piece, self.crc)

    def __iter__(self) -> Iterator[BytesLike]:
        yield from self._pieces
        if self._file is not None:
            self._file.seek(0)
            yield from iter(partial(self._file.read, _SPILLED_READ), b"")

    def _spill(self, piece: BytesLike) -> None:
        if self._file is None:
            import tempfile

            self._file = file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            weakref.finalize(self, file.raw.close)
        self._file.seek(0, os.SEEK_END)
        self._file.write(piece)
        self._file.flush()
