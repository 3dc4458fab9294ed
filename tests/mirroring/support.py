"""A small site, and ways to look at what a mirror of it did."""

import os

from tests.library import family
from tests.library.family import GENOMES

PLAIN = {"README": b"About this collection.\n", "odd ?#%é.txt": b"?", "empty": b""}
EVERYTHING = GENOMES | PLAIN | {"notes.txt": b"Stored whole.\n"}


def contents(folder):
    """Without the ledger, its journal, caches and drafts."""
    return {name: text for name, text in family.contents(folder).items() if ".gpucomp-" not in name}


def only(mirrored, status):
    return {os.path.relpath(each.output, "out") for each in mirrored.files if each.status == status}


def errors(mirrored):
    return {
        os.path.relpath(each.output, "out"): each.error for each in mirrored.files if each.error
    }


def downloaded(mirrored):
    return sum(each.bytes_read or 0 for each in mirrored.files)
