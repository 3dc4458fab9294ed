"""The fields GF(2^bits) of the outer code. The moduli are part of the archive format.

An element is an integer whose bit i is the coefficient of x^i. Each modulus is the smallest
irreducible trinomial of its degree or, where there is none, the smallest irreducible pentanomial.
Few terms of low degree let a carry-less product be reduced by a handful of shifts.
"""

MAX_BITS = 32

# The exponents of the terms between x^bits and 1.
_MIDDLE_TERMS: dict[int, tuple[int, ...]] = {
    1: (),         2: (1,),       3: (1,),       4: (1,),
    5: (2,),       6: (1,),       7: (1,),       8: (4, 3, 1),
    9: (1,),       10: (3,),      11: (2,),      12: (3,),
    13: (4, 3, 1), 14: (5,),      15: (1,),      16: (5, 3, 1),
    17: (3,),      18: (3,),      19: (5, 2, 1), 20: (3,),
    21: (2,),      22: (1,),      23: (5,),      24: (4, 3, 1),
    25: (3,),      26: (4, 3, 1), 27: (5, 2, 1), 28: (1,),
    29: (2,),      30: (1,),      31: (3,),      32: (7, 3, 2),
}  # fmt: skip

MODULI = {
    bits: sum(1 << exponent for exponent in (bits, *middle, 0))
    for bits, middle in _MIDDLE_TERMS.items()
}
