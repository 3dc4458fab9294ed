"""Stated limits. Input past them is refused, and so is an archive that claims more."""

MAX_FILE_BYTES = 2**38
MAX_BASES = 2**36
MAX_RECORDS = 2**26
"""That can be listed, or found by name."""
MAX_INDEX_FILES = 2**22
MAX_INDEX_BYTES = 2**30
"""Of an index's names, and of its seeds."""
MAX_PATH_BYTES = 4096
MAX_HINT_BYTES = 2**12
MAX_STARTER_BYTES = 127
"""In an index."""
MAX_PACKED_BYTES = 2**18
"""Of a genome in a pack, and of its piece there."""
MAX_DELTA_DEPTH = 8
"""Genomes that must be unpacked before one can be."""
MAX_PANGENOME_BASES = 2**28
"""That a mirror keeps of its distinct sequence, at about one byte of memory each."""
MAX_WHOLE_GENOME_BYTES = 320 << 20
"""Of memory, for the genomes that a mirror's later pulls will search."""
MOST_CHOSEN = 4
"""References from a library, for one archive."""
FEWEST_BASES = 32
"""In a genome. A stray word or a short error message, such as "Bad", reads as a few bases."""

FIRST_INDEX_READ = 1 << 16
"""Bytes that a mirror of everything asks for blind. They hold a small site's whole index."""
