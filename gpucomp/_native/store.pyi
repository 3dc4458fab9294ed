from collections.abc import Sequence

from typing_extensions import Buffer

from gpucomp.arrays import Bytes, Indices, Symbols, Words

class Tables:
    def __init__(
        self,
        shifters: Symbols,
        terms: Symbols,
        halves: Symbols,
        levels: Sequence[tuple[Sequence[int], Sequence[object]]],
        modulus: int,
        portable: bool,
    ) -> None: ...

class Genome:
    def __init__(self, words: Words, count: int, is_searched: bool) -> None: ...
    @property
    def bytes(self) -> int: ...

class CutGenome:
    def __init__(self, genome: Genome, contigs: Indices) -> None: ...
    @property
    def bytes(self) -> int: ...

class View:
    @property
    def bases(self) -> int: ...

class Pangenome:
    def __init__(self, most: int) -> None: ...
    def learn(self, genome: CutGenome) -> None: ...
    def view(self) -> View: ...
    def save(self) -> tuple[bytes, Buffer]: ...
    def load(self, stretches: Words, words: Words) -> None: ...

class Descent:
    def __init__(
        self,
        tables: Tables,
        relatives: Sequence[Genome],
        pangenome: View,
        first_scan: int,
        care: int,
        trace: Bytes,
        count: int,
        contigs: Indices,
        gaps: Indices,
    ) -> None: ...
    def advance(self, prefixes: Sequence[Symbols]) -> bool: ...
    @property
    def needs(self) -> list[int]: ...
    def trace(self) -> bytes: ...
    def bases(self) -> bytes: ...
