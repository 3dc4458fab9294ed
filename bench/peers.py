"""The bytes that other tools move to turn a reference into the input, counting both directions."""

import gzip
import re
import shutil
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from bench import nginx, simulate
from bench.harness import BenchError, Command, measure, require_same
from bench.inputs import Pair

_BLOCKS = [2**power for power in range(5, 15)]
_ZSYNC_BLOCKS = _BLOCKS[:-2]  # zsyncmake cannot map larger ones inside a gzip file
_ZSYNC_SECONDS = 25
_FIRST_BLOCK = 256
_SEARCH_LEVEL = 1
_BEST_LEVEL = 19
# On a chromosome, level 19 and zsync's search for a block size would each take minutes.
_LARGE_BYTES, _LARGE_LEVEL = 10**7, 7
_DENSE_LONG_MATCHER = "--zstd=lmml=32,lhlog=25,lhrlog=3,lblog=4,mml=7"

METHOD = f"""\
The peers' best case has both files unwrapped; the better of the reference's strands, or both; the
best power of two as the block size, by hill climbing; rdiff's shortest checksums; the better of
two seeds for rsync's; rdiff's delta, rsync's stream and the patch through zstd at level
{_BEST_LEVEL}; and zsync's file served gzipped, or plain at a block size where zsync does not finish
in {_ZSYNC_SECONDS} s.
To save time on chrX, zsync tries only blocks of {_FIRST_BLOCK}, and zstd runs at level
{_LARGE_LEVEL}, with its long-distance matcher tuned for the patch; they may do better with
more."""

PROGRAMS = {
    "rdiff": "rdiff",
    "rsync -z": "rsync",
    "zsync": "zsync",
    "zstd --patch-from": "zstd",
    "mbgc": "mbgc",
}
_MBGC = """\
MBGC is the floor: a genome compressor that sees both genomes. Its figure is its archive of the
reference and the input, less its archive of the reference alone, on the files as they are; in its
best case with `-m 3`. Its archives were not opened."""
_NO_MBGC = """\
MBGC, a genome compressor that sees both genomes, would be the floor. It was not on the PATH, so
`zstd --patch-from` stands in. To measure MBGC 2, clone
[its source](https://github.com/kowallus/mbgc), run
`mkdir build && cd build && cmake .. && make mbgc`, and put that folder on the PATH."""


def installed() -> list[str]:
    return [name for name, program in PROGRAMS.items() if shutil.which(program)]


def notes() -> list[str]:
    """What a reader must know of the peers that were and were not run."""
    absent = [f"`{name}`" for name in PROGRAMS if name not in [*installed(), "mbgc"]]
    left_out = [f"Not installed, and so left out: {', '.join(absent)}."] if absent else []
    return [_MBGC if "mbgc" in installed() else _NO_MBGC, *left_out]


class Peers:
    """Runs the installed tools in one folder. Each restored file is compared with the input."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._output = folder / "output"

    def as_they_are(self, pair: Pair) -> dict[str, int]:
        served = shutil.copyfile(pair.source, self._folder / "served")
        sizes: dict[str, Callable[[], int]] = {
            "rdiff": partial(self._rdiff, pair),
            "rsync -z": partial(self._rsync, pair),
            "zsync": partial(self._zsync, pair, served),
            "zstd --patch-from": partial(self._patch_from, pair),
            "mbgc": partial(self._mbgc, pair),
        }
        return {name: sizes[name]() for name in installed()}

    def at_their_best(self, pair: Pair) -> dict[str, int]:
        source, strands = self._unwrap(pair)
        large = source.stat().st_size > _LARGE_BYTES
        level = _LARGE_LEVEL if large else _BEST_LEVEL
        patch_options = [f"-{level}", "--long=28", *([_DENSE_LONG_MATCHER] if large else [])]

        def rdiff(pair: Pair, block: int, level: int = _SEARCH_LEVEL) -> int:
            return self._rdiff(pair, ["-b", block, "-S", "-1"], level)

        def rsync(pair: Pair, block: int, level: int = _SEARCH_LEVEL) -> int:
            # If short checksums collide, it sends the file a second time, so it gets two tries.
            options: Command = ["-B", block, "--zc=zstd", f"--zl={level}"]
            return min(self._rsync(pair, [*options, f"--checksum-seed={n}"]) for n in (1, 2))

        both = Pair(source, strands[-1])

        @cache
        def cheapest() -> Pair:
            """rdiff and rsync pay for every block of the reference, so one strand may beat both."""
            pairs = [Pair(source, strand) for strand in strands]
            for program, cost in [("rdiff", rdiff), ("rsync", rsync)]:
                if shutil.which(program):
                    return min(pairs, key=partial(cost, block=_FIRST_BLOCK))
            return both

        def tuned(cost: Callable[..., int]) -> int:
            block, _ = _best_block(partial(cost, cheapest()))
            return cost(cheapest(), block, level)

        def zsync() -> int:
            gzipped = source.with_suffix(".gz")  # zsync reads ranges from inside a gzip file
            gzipped.write_bytes(gzip.compress(source.read_bytes(), 4))
            if large:
                return self._zsync(cheapest(), gzipped, ["-b", _FIRST_BLOCK])

            def cost(block: int) -> int:
                try:
                    return self._zsync(both, gzipped, ["-b", block], _ZSYNC_SECONDS)
                except BenchError:  # inside some gzip files, it asks for one range for ever
                    self._output.with_suffix(".part").unlink(missing_ok=True)
                    return self._zsync(both, source, ["-b", block])

            return _best_block(cost, _ZSYNC_BLOCKS)[1]

        sizes: dict[str, Callable[[], int]] = {
            "rdiff": partial(tuned, rdiff),
            "rsync -z": partial(tuned, rsync),
            "zsync": zsync,
            "zstd --patch-from": partial(self._patch_from, both, patch_options),
            "mbgc": partial(self._mbgc, pair, ["-m", 3]),
        }
        return {name: sizes[name]() for name in installed()}

    def _unwrap(self, pair: Pair) -> tuple[Path, list[Path]]:
        """With a record to a line: the input, and the reference forward, reversed and both."""

        def write(name: str, records: list[tuple[str, simulate.Bases]]) -> Path:
            with (self._folder / name).open("wb") as file:
                for header, bases in records:
                    file.writelines([f">{header}\n".encode(), bases.data, b"\n"])
            return self._folder / name

        forward = simulate.read_fasta(pair.reference)
        reverse = [(header, simulate.reverse_complement(bases)) for header, bases in forward]
        strands = {"forward": forward, "reverse": reverse, "both": forward + reverse}
        source = write("source", simulate.read_fasta(pair.source))
        return source, [write(name, records) for name, records in strands.items()]

    def _rdiff(self, pair: Pair, options: Command = (), zstd_level: int | None = None) -> int:
        signature, delta = self._folder / "signature", self._folder / "delta"
        measure(["rdiff", "-f", *options, "signature", pair.reference, signature])
        measure(["rdiff", "-f", "delta", signature, pair.source, delta])
        measure(["rdiff", "-f", "patch", pair.reference, delta, self._output])
        self._check(pair)
        if zstd_level and shutil.which("zstd"):
            measure(["zstd", "-qf", f"-{zstd_level}", delta])
            delta = delta.with_suffix(".zst")
        return signature.stat().st_size + delta.stat().st_size

    def _rsync(self, pair: Pair, options: Command = ()) -> int:
        shutil.copyfile(pair.reference, self._output)
        as_if_remote = ["--no-whole-file", "--ignore-times", "--stats", "--no-human-readable"]
        report = measure(["rsync", "-z", *as_if_remote, *options, pair.source, self._output]).stdout
        self._check(pair)
        return sum(map(int, re.findall(r"Total bytes (?:sent|received): (\d+)", report)))

    def _zsync(self, pair: Pair, served: Path, options: Command = (), seconds: int = 3600) -> int:
        measure(["zsyncmake", *options, "-u", served.name, "-o", self._folder / "zsync", served])
        zsync = [
            "timeout",
            seconds,
            "env",
            "-u",
            "http_proxy",
            "zsync",
            "-q",
            "-o",
            self._output.name,
        ]
        with nginx.serve(self._folder) as server:
            measure([*zsync, "-i", pair.reference, f"{server.url}/zsync"], cwd=self._folder)
            log = server.take_log()
        self._check(pair)
        return sum(entry.body_bytes for entry in log)

    def _patch_from(self, pair: Pair, options: Command = ()) -> int:
        patch = self._folder / "patch"
        zstd = ["zstd", "-qf", f"--patch-from={pair.reference}"]
        measure([*zstd, *options, pair.source, "-o", patch])
        measure([*zstd, "-d", "--long=28", patch, "-o", self._output])
        self._check(pair)
        return patch.stat().st_size

    def _mbgc(self, pair: Pair, options: Command = ()) -> int:
        def size(*genomes: Path) -> int:
            listing, archive = self._folder / "genomes.txt", self._folder / "archive.mbgc"
            listing.write_text("".join(f"{path}\n" for path in genomes))
            archive.unlink(missing_ok=True)
            measure(["mbgc", "c", *options, listing, archive])
            return archive.stat().st_size

        return size(pair.reference, pair.source) - size(pair.reference)

    def _check(self, pair: Pair) -> None:
        require_same(self._output, pair.source)
        self._output.unlink()


def _best_block(cost: Callable[[int], int], blocks: list[int] = _BLOCKS) -> tuple[int, int]:
    """A block size that costs no more than its half or its double, and its cost."""
    cost = cache(cost)
    block = _FIRST_BLOCK
    while True:
        near = [size for size in (block, block // 2, block * 2) if size in blocks]
        if (best := min(near, key=cost)) == block:
            return block, cost(block)
        block = best
