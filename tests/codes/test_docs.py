"""The numbers that docs/internals/outer-code.md gives to the author of a second decoder."""

import re
from pathlib import Path

import numpy as np

from gpucomp.codes.field import MODULI
from gpucomp.codes.reed_solomon import parity

PAGE = (Path(__file__).parents[2] / "docs" / "internals/outer-code.md").read_text(encoding="utf-8")


def test_moduli():
    listed = re.findall(r"(\d+) \| `0x(\w+)`", PAGE)
    assert {int(bits): int(modulus, 16) for bits, modulus in listed} == MODULI


def test_check_values(backend):
    rows = re.findall(r"^\| (\d+) \| `([\w ]+)` \| `([\w ]+)` \|$", PAGE, re.MULTILINE)
    assert len(rows) == 3
    for bits, *columns in rows:
        vector, expected = ([int(word, 16) for word in column.split()] for column in columns)
        assert parity(np.uint32(vector), len(vector), int(bits), backend).tolist() == expected
