"""The container's checksum."""

import zlib

from gpucomp.files.naming import BytesLike

_WORTH_AN_IMPORT = 1 << 18


def crc32(data: BytesLike, crc: int = 0) -> int:
    """ISA-L's is several times faster than zlib's, but a small file would not repay loading it."""
    if len(data) < _WORTH_AN_IMPORT:
        return zlib.crc32(data, crc)
    from isal import isal_zlib

    return isal_zlib.crc32(data, crc)
