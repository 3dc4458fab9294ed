"""The tree scheme one way: sizes, speed and memory."""

from bench import cases, inputs
from bench.harness import ZSTD, Bench, Run, Target, race, table, targets, timings, verdict
from bench.trip import Trip

TITLE = "One way: the tree scheme"
ORDER = 20
TOOLS = ("zstd",)


def run(bench: Bench) -> list[str]:
    return [*_sizes(bench), *_speed(bench)]


def memory_targets(label: str, bases: int, compress: Run, decompress: Run) -> list[Target]:
    """For an input and a reference of `bases` bases each."""
    limit = 200 + bases // 10**6
    return [
        Target(f"Peak memory to compress {label}", compress.peak_bytes / 1e6, limit, "MB"),
        Target(
            f"Peak memory to decompress {label}",
            decompress.peak_bytes / 1e6,
            limit + 2 * bases // 10**6,
            "MB",
        ),
    ]


def _sizes(bench: Bench) -> list[str]:
    small_rows, complete_rows = [], []
    for case in cases.ONE_WAY:
        pair = inputs.named(bench, case.source, case.reference)
        size = Trip(bench, *pair, *case.options).checked_size()
        name, options = f"{case.source} ← {case.reference}", f"`{' '.join(case.options)}`"
        file_size = pair.source.stat().st_size
        small_rows.append([name, options, file_size, size, case.limit, verdict(size <= case.limit)])

        complete = Trip(bench, pair.source)
        size = complete.checked_size()
        bases, side = complete.info["bases"], complete.info["side_size"]
        limit = cases.complete_limit(bases, side)
        complete_rows.append([case.source, bases, side, size, limit, verdict(size <= limit)])
    return [
        "Whole archives in bytes, made without seeing the reference and opened with it. Mutated "
        "chrX is the first 70 Mb of human chrX with seeded, uniformly placed changes: 0.1% "
        "substitutions and 0.0125% indels of mean length 2.5.",
        table(["Input ← reference", "Options", "FASTA", "Archive", "Limit", "Result"], small_rows),
        "A complete archive needs no reference. Its limit is 2 bits for each A, C, G or T, plus "
        "1%, plus the side stream.",
        table(["Input", "Bases", "Side stream", "Archive", "Limit", "Result"], complete_rows),
    ]


def _speed(bench: Bench) -> list[str]:
    pair = inputs.mutated_chrx(bench)
    small, complete = Trip(bench, *pair, *cases.CHRX.options), Trip(bench, pair.source)
    backwards = inputs.derived(bench, pair.reference, "backwards", lambda bases: bases[::-1])
    runs = race(
        {
            ZSTD: small.zstd,
            **small.steps("small"),
            "decompress, wrong reference": lambda: small.fall_short(backwards),
            **complete.steps("complete"),
        }
    )
    compress, decompress = runs["compress, small"], runs["decompress, small"]
    peer = runs[ZSTD].seconds
    return [
        f"Speed on uncompressed mutated chrX, median of 5. The small archive is made with "
        f"`{' '.join(cases.CHRX.options)}`. The wrong reference is chrX read backwards and not "
        "complemented. The memory limit is 200 MB plus 1 byte a base, and to decompress 2 more "
        "bytes a reference base.",
        timings(runs),
        targets(
            Target("Compress, against zstd", compress.seconds / peer, 1.5, "×"),
            Target("Decompress, against zstd's compress", decompress.seconds / peer, 5, "×"),
            Target(
                "Decompress a complete archive, against zstd's compress",
                runs["decompress, complete"].seconds / peer,
                2,
                "×",
            ),
            Target(
                "Failing with the wrong reference, against succeeding with the right one",
                runs["decompress, wrong reference"].seconds / decompress.seconds,
                1,
                "×",
            ),
            *memory_targets("chrX", small.info["bases"], compress, decompress),
        ),
    ]
