"""Stated limits. Input past them is refused, and so is an archive that claims more."""

MAX_FILE_BYTES = 2**38
MAX_BASES = 2**36
MAX_RECORDS = 2**26
"""That can be listed, or found by name."""
