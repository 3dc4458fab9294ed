"""The checksum of archives, indexes and all that goes with them."""

import zlib

from gpucomp.files.naming import BytesLike

CRC_BYTES = 4

_WORTH_AN_IMPORT = 1 << 18


def crc32(data: BytesLike, crc: int = 0) -> int:
    """ISA-L's is several times faster than zlib's, but a small file would not repay loading it."""
    if len(data) < _WORTH_AN_IMPORT:
        return zlib.crc32(data, crc)
    from isal import isal_zlib

    return isal_zlib.crc32(data, crc)


def with_crc(data: bytes, salt: bytes = b"") -> bytes:
    """A salt ties a part to its own file, so that one from a later edition fails."""
    return data + crc32(data, crc32(salt)).to_bytes(CRC_BYTES, "little")


def has_crc(data: bytes, salt: bytes = b"") -> bool:
    return with_crc(data[:-CRC_BYTES], salt) == data
