"""Telling arbitrary bits, which -p is meant for, from a file that only happens to be given it."""

import codecs
import re

from gpucomp.sequence.sniffing import NOT_DNA

_SAMPLE_BYTES = 1 << 16
_NOT_IN_TEXT = bytes([*range(8), *range(14, 27), *range(28, 32), 0x7F, 0xFF])
# Beyond what `sniff` names: indexes, containers and images that lie beside genomes.
_FORMATS = re.compile(
    rb"(BAI|CSI|TBI)\x01|MMI\x02|\x89(PNG|HDF)|PAR1|ARROW1|SQLite format|\x93NUMPY|\x7fELF"
    rb"|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18"
    rb"|\x26\xfc\x8f\x88|\xeb\xf2\x89\x87|\x00\x00\x00\x01Bud1|\x00\x05\x16\x07"
)


def is_arbitrary(what: str, start: bytes) -> bool:
    """Whether content is neither text nor a known format. `what` is from `sequence.sniff`."""
    sample = start[:_SAMPLE_BYTES]
    return what == NOT_DNA and not _FORMATS.match(sample) and not _is_text(sample)


def _is_text(sample: bytes) -> bool:
    if sample.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return True
    even, odd = sample[::2], sample[1::2]
    if even and odd and not (any(even) and any(odd)):  # UTF-16 with no mark
        sample = even if any(even) else odd
    return 100 * (len(sample) - len(sample.translate(None, _NOT_IN_TEXT))) <= len(sample)
