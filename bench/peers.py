"""The bytes that other tools move to turn a reference into the input, counting both directions."""

import gzip
import re
import shutil
from collections.abc import Callable
from functools import cache
from pathlib import Path

from bench import nginx, simulate
from bench.harness import Command, measure, require_same
from bench.inputs import Pair

_BLOCKS = [2**power for power in range(5, 15)]
_ZSYNC_BLOCKS = _BLOCKS[:-2]  # zsyncmake cannot map larger ones inside a gzip file
_FIRST_BLOCK = 256
_SEARCH_LEVEL = 1
_BEST_LEVEL = 19
# On a chromosome, level 19 and zsync's search for a block size would each take minutes.
_LARGE_BYTES, _LARGE_LEVEL = 10**7, 7
_DENSE_LONG_MATCHER = "--zstd=lmml=32,lhlog=25,lhrlog=3,lblog=4,mml=7"

METHOD = f"""\
The peers' best case has both files unwrapped; the better of the reference's strands, or both; the
best power of two as the block size, by hill climbing; rdiff's shortest checksums; rdiff's delta,
rsync's stream and the patch through zstd at level {_BEST_LEVEL}; and zsync's file served gzipped.
To save time on chrX, zsync tries only blocks of {_FIRST_BLOCK}, and zstd runs at level
{_LARGE_LEVEL}, with its long-distance matcher tuned for the patch; they may do better with
more."""


class Peers:
    """Runs the tools in one folder. Each result is compared with the input."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._output = folder / "output"

    def as_they_are(self, pair: Pair) -> dict[str, int]:
        served = shutil.copyfile(pair.source, self._folder / "served")
        return {
            "rdiff": self._rdiff(pair),
            "rsync -z": self._rsync(pair),
            "zsync": self._zsync(pair, served),
            "zstd --patch-from": self._patch_from(pair),
        }

    def at_their_best(self, pair: Pair) -> dict[str, int]:
        source, strands = self._unwrap(pair)
        large = source.stat().st_size > _LARGE_BYTES
        level = _LARGE_LEVEL if large else _BEST_LEVEL
        patch_options = [f"-{level}", "--long=28", *([_DENSE_LONG_MATCHER] if large else [])]
        gzipped = source.with_suffix(".gz")  # zsync reads ranges from inside a gzip file
        gzipped.write_bytes(gzip.compress(source.read_bytes(), 4))

        def rdiff(pair: Pair, block: int, level: int = _SEARCH_LEVEL) -> int:
            return self._rdiff(pair, ["-b", block, "-S", "-1"], level)

        def rsync(pair: Pair, block: int, level: int = _SEARCH_LEVEL) -> int:
            return self._rsync(pair, ["-B", block, "--zc=zstd", f"--zl={level}"])

        # rdiff and rsync pay for every block of the reference, so one strand may beat both.
        both = Pair(source, strands[-1])
        cheapest = min((Pair(source, s) for s in strands), key=lambda p: rdiff(p, _FIRST_BLOCK))
        rdiff_block, _ = _best_block(lambda block: rdiff(cheapest, block))
        rsync_block, _ = _best_block(lambda block: rsync(cheapest, block))
        if large:
            zsync = self._zsync(cheapest, gzipped, ["-b", _FIRST_BLOCK])
        else:
            _, zsync = _best_block(lambda b: self._zsync(both, gzipped, ["-b", b]), _ZSYNC_BLOCKS)
        return {
            "rdiff": rdiff(cheapest, rdiff_block, level),
            "rsync -z": rsync(cheapest, rsync_block, level),
            "zsync": zsync,
            "zstd --patch-from": self._patch_from(both, patch_options),
        }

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
        if zstd_level:
            measure(["zstd", "-qf", f"-{zstd_level}", delta])
            delta = delta.with_suffix(".zst")
        return signature.stat().st_size + delta.stat().st_size

    def _rsync(self, pair: Pair, options: Command = ()) -> int:
        shutil.copyfile(pair.reference, self._output)
        as_if_remote = ["--no-whole-file", "--ignore-times", "--stats", "--no-human-readable"]
        report = measure(["rsync", "-z", *as_if_remote, *options, pair.source, self._output]).stdout
        self._check(pair)
        return sum(map(int, re.findall(r"Total bytes (?:sent|received): (\d+)", report)))

    def _zsync(self, pair: Pair, served: Path, options: Command = ()) -> int:
        measure(["zsyncmake", *options, "-u", served.name, "-o", self._folder / "zsync", served])
        zsync = ["env", "-u", "http_proxy", "zsync", "-q", "-o", self._output.name]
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
