from gpucomp.arrays import Indices, Words

def first_match(
    columns: Words,
    radius: int,
    targets: Words,
    skipped: Indices,
    begin: int,
    end: int,
    threads: int,
    portable: bool,
) -> int: ...
