"""Whether an input turned out to be a genome, and what its publisher is told if not."""

import codecs
import re
from typing import NamedTuple

from gpucomp.archive.container import Header, Kind
from gpucomp.library.readers import describe_header
from gpucomp.limits import FEWEST_BASES
from gpucomp.sequence import sniffing

FLAT_IN_FORMAT_1 = "a flat file, whose sequence format 1 cannot take apart"
_GENOME_NAME = re.compile(
    r"\.(fa|fna|fas|fasta|fsa|fsa_nt|ffn|frn|mfa|seq|contigs|gb|gbk|gbff|genbank|embl)"
    r"(\.(gz|bgzf?|xz|zstd?|bz2))?$",
    re.IGNORECASE,
)
_BUNDLES = (sniffing.TAR, sniffing.ZIP)
_HOLDS_SEQUENCE = (None, sniffing.PROTEIN, sniffing.TWO_BIT, *_BUNDLES)
_SAMPLE_BYTES = 1 << 16
_NOT_IN_TEXT = bytes([*range(8), *range(14, 27), *range(28, 32), 0x7F, 0xFF])
# Beyond what `sniff` names: indexes, containers and images that lie beside genomes.
_FORMATS = (
    rb"(BAI|CSI|TBI)\x01|MMI\x02|\x89(PNG|HDF)|PAR1|ARROW1|SQLite format|\x93NUMPY|\x7fELF"
    rb"|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*|7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18"
    rb"|\x26\xfc\x8f\x88|\xeb\xf2\x89\x87|\x00\x00\x00\x01Bud1|\x00\x05\x16\x07"
)


class Content(NamedTuple):
    """What an archive was made of."""

    header: Header
    other: str | None
    """What `sniff` called it, if not DNA."""

    @property
    def bases(self) -> int | None:
        """Its A, C, G and T; None if it was not taken apart."""
        return describe_header(self.header).bases

    @property
    def flaw(self) -> str | None:
        """What it is, if no genome."""
        if self.other is not None or self.bases is None or self.bases >= FEWEST_BASES:
            return self.other
        return f"text with only {self.bases} A, C, G or T" if self.bases else "text with no bases"

    def is_lost_to(self, new: "Content") -> bool:
        """Whether this holds sequence, and `new` is what a failed download would leave of it."""
        if self.bases is None:
            is_sequence = new.other in _HOLDS_SEQUENCE and (new.other or not new.flaw)
            return self.other in _HOLDS_SEQUENCE and not is_sequence
        if self.flaw is None:
            return new.flaw is not None
        return self.bases > 0 and (new.other is not None or new.bases == 0)


def remark_on(name: str, content: Content, stored_size: int) -> str | None:
    """`stored_size` is the input's on disk, or 0 if that is not known."""
    is_stored = content.header.kind == Kind.STORED
    if is_stored and content.other in _BUNDLES:
        size = content.header.archive_size
        grows = f", and grows from {stored_size:,} to {size:,} bytes" * (0 < stored_size < size)
        return (
            f"{'warning: ' * bool(grows)}{name} is {content.other}, so it is stored with zstd"
            f"{grows}. If it holds genomes, unpack it and compress the folder: a receiver then "
            "fetches only what it lacks of each"
        )
    if content.flaw and _GENOME_NAME.search(name):
        return (
            f"warning: {name} is named like a genome, but is {content.flaw}"
            f"{', so it is stored with zstd' * is_stored}; did its download fail?"
        )
    what = content.other or FLAT_IN_FORMAT_1
    return f"{name} is {what}, so it is stored with zstd" if is_stored else None


def is_arbitrary(what: str, start: bytes) -> bool:
    """Whether it is bits, which -p is meant for: no text or known format. `sniff` gave `what`."""
    sample = start[:_SAMPLE_BYTES]
    return what == sniffing.NOT_DNA and not re.match(_FORMATS, sample) and not _is_text(sample)


def _is_text(sample: bytes) -> bool:
    if sample.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return True
    even, odd = sample[::2], sample[1::2]
    if even and odd and not (any(even) and any(odd)):  # UTF-16 with no mark
        sample = even if any(even) else odd
    return 100 * (len(sample) - len(sample.translate(None, _NOT_IN_TEXT))) <= len(sample)
