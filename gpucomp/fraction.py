"""Shares such as `-p`, kept exact so that floor(p·n) never depends on rounding."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

from gpucomp.errors import UsageError, printable

Share: TypeAlias = str | float | Fraction
"""A number from 0 to 1: 0.001, "0.001", "0.1%" or "1/1000"."""

# The digit limits keep a typing slip such as 1e999999999 from becoming a huge integer.
_NUMBER = re.compile(
    r"(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][-+]?\d{1,3})?|\d{1,30}/0*[1-9]\d{0,30}"
)


def parse_fraction(value: Share, name: str) -> Fraction:
    """Read a share. A float means its shortest decimal form: 0.001 is exactly 1/1000."""
    text = str(value).strip()
    number = text.removesuffix("%").rstrip()
    if isinstance(value, Fraction):
        share = value
    elif _NUMBER.fullmatch(number):
        share = Fraction(number) / (100 if text.endswith("%") else 1)
    else:
        share = None
    if share is None or not 0 <= share <= 1:
        raise UsageError(
            f"{name} takes a share from 0 to 1, such as 0.001, 0.1% or 1/1000, "
            f"not '{printable(text)}'"
        )
    return share


def round_up(share: Fraction) -> Fraction:
    """The least share with two significant digits that is no smaller, and at most 1."""
    if share <= 0:
        return Fraction(0)
    scale = 1
    while share * scale < 10:
        scale *= 10
    return min(Fraction(-(-share * scale // 1), scale), Fraction(1))


def percent(share: Fraction) -> str:
    """The share as a user would type it."""
    return f"{Decimal(f'{float(share * 100):.6g}'):f}%"
