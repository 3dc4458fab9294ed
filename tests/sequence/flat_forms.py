"""Writers of GenBank, EMBL, GFF3 and 2bit, from each format's specification."""

import random
import re
import struct

from tests.sequence.forms import cut, fasta, random_bases

RECORDS = [
    (b"NC_1.2", random_bases(1500, 1) + b"N" * 130 + random_bases(1371, 2) + b"NN"),
    (b"NC_2.1", b"N" + random_bases(119, 3)),
    (b"NC_3.11", random_bases(7, 4)),
]
FASTA = fasta(RECORDS)


def genes(count):
    rng = random.Random(count)
    products = [b"hypothetical protein", b"ABC transporter", b"GATTACA kinase", b"tRNA ligase"]
    start = 1
    for number in range(count):
        stop = start + rng.randrange(200, 2000)
        yield start, stop, b"TAG_%05d" % (5 * number), rng.choice(products)
        start = stop + rng.randrange(200)


def features(count, prefix):
    return b"".join(
        b"%bCDS             %d..>%d\n" % (prefix, start, stop)
        + b'%b                /locus_tag="%b"\n' % (prefix, tag)
        + b'%b                /product="%b"\n' % (prefix, product)
        for start, stop, tag, product in genes(count)
    )


def genbank(records=RECORDS, count=2, case=bytes.lower):
    """A record without sequence has only a CONTIG line."""
    out = []
    for name, sequence in records:
        out += [
            b"LOCUS       %-16b %11d bp    DNA     linear\n" % (name.split(b".")[0], len(sequence)),
            b"DEFINITION  GATTACA; a > b.\nVERSION     %b\n" % name,
            b"FEATURES             Location/Qualifiers\n" + features(count, b"     "),
            b"ORIGIN      \n" if sequence else b"CONTIG      join(AC1.1:1..90,gap(5))\n",
        ]
        for row, line in enumerate(cut(case(sequence), 60)):
            out.append(b"%9d %b\n" % (60 * row + 1, b" ".join(cut(line, 10))))
        out.append(b"//\n")
    return b"".join(out)


def embl(records=RECORDS, count=2, case=bytes.lower):
    out = []
    for name, sequence in records:
        out += [
            b"ID   %b; SV %b; linear; DNA; %d BP.\nXX\n" % (*name.split(b"."), len(sequence)),
            features(count, b"FT   "),
            b"SQ   Sequence %d BP;\n" % len(sequence) if sequence else b"CO   join(AC1.1:1..9)\n",
        ]
        for row, line in enumerate(cut(case(sequence), 60)):
            groups = b"     " + b" ".join(cut(line, 10))
            out.append(groups.ljust(70) + b"%10d\n" % (60 * row + len(line)))
        out.append(b"//\n")
    return b"".join(out)


def gff(records=RECORDS, count=2, directive=b"##FASTA\n"):
    regions = (b"##sequence-region %b 1 %d\n" % (name, len(bases)) for name, bases in records)
    rows = (
        b"NC_1.2\tRefSeq\tCDS\t%d\t%d\t.\t+\t0\tID=%b;product=%b\n" % gene for gene in genes(count)
    )
    return b"".join([b"##gff-version 3\n", *regions, *rows, directive, fasta(records)])


def two_bit(records=RECORDS, order="<", version=0):
    def numbers(*values):
        return struct.pack(f"{order}{len(values)}I", *values)

    def blocks(pattern, sequence):
        found = list(re.finditer(pattern, sequence))
        return numbers(len(found), *(m.start() for m in found), *(len(m[0]) for m in found))

    offset = struct.Struct(order + "IQ"[version])
    at = 16 + sum(1 + len(name) + offset.size for name, _ in records)
    index, body = numbers(0x1A412743, version, len(records), 0), b""
    for name, sequence in records:
        index += bytes([len(name)]) + name + offset.pack(at + len(body))
        digits = sequence.upper().translate(bytes.maketrans(b"TCAGN", b"01230"))
        body += numbers(len(sequence)) + blocks(b"[Nn]+", sequence) + blocks(b"[a-z]+", sequence)
        body += numbers(0) + bytes(int(four.ljust(4, b"0"), 4) for four in cut(digits, 4))
    return index + body


RELEASE = b"GBBCT1.SEQ          Genetic Sequence Data Bank\n     June 15 2020\n\n  3 loci\n\n"
WITH_CONTIG = [RECORDS[0], (b"NW_9.1", b""), *RECORDS[1:]]

FLAT_FORMS = {
    "GenBank": genbank(),
    "GenBank release": RELEASE + genbank(),
    "GenBank upper case": genbank(case=bytes.upper),
    "GenBank with a CONTIG record": genbank(WITH_CONTIG),
    "GenBank with CONTIG last": genbank().replace(b"//", b"CONTIG      join(AC1.1:1..9)\n//"),
    "GenBank without numbers": re.sub(rb"(?m)^ +\d+ ", b"", genbank()),
    "GenBank with one odd line": genbank().replace(b"      121 ", b"121\t"),
    "EMBL": embl(),
    "EMBL upper case": embl(case=bytes.upper),
    "EMBL with a CO record": embl(WITH_CONTIG),
    "EMBL without numbers": re.sub(rb"(?m) +\d+$", b"", embl()),
    "GFF3": gff(),
    "GFF3 with implied FASTA": gff(directive=b""),
    "GFF3 with remarks": gff().replace(b">NC_2", b"# GATTACA\n;cat\n>NC_2") + b"###\n",
    "GFF3 twice": gff(RECORDS[:1]) + gff(RECORDS[1:]),
}
_SAVINGS = {
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "BOM": lambda data: b"\xef\xbb\xbf" + data,
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "UTF-16 BE": lambda data: data.decode().encode("utf-16-be"),
    "blank lines": lambda data: b"\n" + data.replace(b"\n", b"\n\n"),
    "trailing spaces": lambda data: data.replace(b"\n", b" \n"),
    "no last line end": bytes.rstrip,
}
FLAT_FORMS |= {
    f"{form}, {saving}": save(FLAT_FORMS[form])
    for form in ("GenBank", "EMBL", "GFF3")
    for saving, save in _SAVINGS.items()
}
