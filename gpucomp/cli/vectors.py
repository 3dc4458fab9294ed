"""`gpucomp vectors`: the paper's Constructions 1, 2 and 3 on files of 0/1 strings."""

import os
import sys
from typing import Annotated

import typer

from gpucomp.cli.console import print_json, say
from gpucomp.cli.options import AsJson, BackendName, Device, Force, Jobs
from gpucomp.errors import ReferenceMismatchError, UsageError, printable

app = typer.Typer(
    help="Run the paper's Constructions 1, 2 and 3. The files hold 0/1 strings, one a line.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Distance = Annotated[
    str,
    typer.Option("-p", metavar="P", help="The share of bits that may differ: 0.05, 5% or 3/7."),
]
SetFile = Annotated[
    str | None, typer.Option("--set", metavar="SET", help="The file of candidate references, Z.")
]


@app.command()
def spread(
    set_file: Annotated[str, typer.Argument(metavar="SET", help="The file of references, Z.")],
    p: Distance,
    as_json: AsJson = False,
) -> None:
    """Measure how a set clusters: D_p and the p-spread p'."""
    from gpucomp import vectors

    references = vectors.ReferenceSet(vectors.read_vectors(set_file))
    d_p, share = references.d_p(p), references.spread(p)
    if as_json:
        sizes = {"length": references.length, "vectors": len(references)}
        print_json({"d_p": d_p, "spread": float(share), "spread_fraction": str(share), **sizes})
    else:
        print(f"d_p     {d_p}\nspread  {share} ({float(share):.6g})")


@app.command()
def encode(
    vector_file: Annotated[str, typer.Argument(metavar="Y", help="A file with one vector.")],
    p: Distance,
    construction: Annotated[
        str,
        typer.Option(
            metavar="1|2|3|best",
            help="Hash y, hash its nearest reference, send a syndrome, or the shorter of 1 and 2.",
        ),
    ],
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT", help="The archive.")],
    set_file: SetFile = None,
    seed: Annotated[int, typer.Option(metavar="S", help="Picks the hash function.")] = 0,
    epsilon: Annotated[
        str | None,
        typer.Option(
            metavar="E",
            help="Widen the hash by E*n bits: it then collides at most once in 2^(E*n). "
            "[default: log2(n) bits]",
        ),
    ] = None,
    hash_bits: Annotated[
        int | None, typer.Option(metavar="M", help="Set the width of the hash outright.")
    ] = None,
    family: Annotated[
        str | None,
        typer.Option(
            "--code", metavar="auto|bch|greedy", help="Construction 3's code. [default: auto]"
        ),
    ] = None,
    matrix_file: Annotated[
        str | None,
        typer.Option(
            "--matrix", metavar="FILE", help="Your own parity-check matrix, one row a line."
        ),
    ] = None,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Encode a vector for any reference within p*n bits of it."""
    from gpucomp import vectors
    from gpucomp.files import write_output
    from gpucomp.files.inputs import refuse_clashes
    from gpucomp.vectors.archive import CONSTRUCTIONS

    named = {str(choice): choice for choice in CONSTRUCTIONS}
    if construction not in named:
        raise UsageError(f"--construction takes 1, 2, 3 or best, not '{printable(construction)}'")
    if family is not None and matrix_file is not None:
        raise UsageError("--code and --matrix both choose the code: give one of them")
    refuse_clashes(output, filter(None, [vector_file, set_file, matrix_file]))
    vector, references = _read_one(vector_file), _read_all(set_file)
    rows = _read_all(matrix_file)
    with write_output(output, force=force) as write:
        code = vectors.encode(
            vector,
            p,
            construction=named[construction],
            references=references,
            seed=seed,
            epsilon=epsilon,
            hash_bits=hash_bits,
            matrix=rows or family or "auto",
            backend=backend,
            threads=jobs,
            device=device,
            notify=say,
        )
        archive = code.to_bytes()
        write(archive)

    bits = len(code.bits)
    if as_json:
        print_json(
            {
                "bits": bits,
                "length": code.length,
                "rate": bits / code.length,
                "construction": code.construction,
                "radius": code.radius,
                "hash_bits": code.hash_bits,
                "fallback": code.fallback,
                "archive_bytes": len(archive),
            },
            to_stderr=output == "-",
        )
    else:
        print(
            f"code: {bits} bits for a vector of {code.length} (rate {bits / code.length:.4f}), "
            f"by Construction {code.construction}"
            f"{', which fell back on the vector itself' if code.fallback else ''}\n"
            f"archive: {len(archive):,} bytes, with the parameters and a digest",
            file=sys.stderr if output == "-" else sys.stdout,
        )


@app.command()
def decode(
    archive: Annotated[str, typer.Argument(metavar="OUT", help="What `encode` wrote.")],
    reference: Annotated[
        str, typer.Option("--ref", metavar="Z", help="A file with your one reference vector.")
    ],
    set_file: SetFile = None,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
) -> None:
    """Print the encoded vector. Only Construction 2 needs the set."""
    from gpucomp import vectors
    from gpucomp.files import describe
    from gpucomp.vectors.text import read_small_file

    if reference != "-" and not os.path.exists(reference):
        raise ReferenceMismatchError(f"the reference {describe(reference)} does not exist")
    vector = vectors.decode(
        vectors.Code.from_bytes(read_small_file(archive), describe(archive)),
        _read_one(reference),
        references=_read_all(set_file),
        backend=backend,
        threads=jobs,
        device=device,
        notify=say,
    )
    print(vector)


def _read_all(path: str | None) -> list[str] | None:
    from gpucomp.vectors import read_vectors

    return None if path is None else read_vectors(path)


def _read_one(path: str) -> str:
    from gpucomp.files import describe
    from gpucomp.vectors import read_vectors

    vector, *others = read_vectors(path)
    if others:
        raise UsageError(f"{describe(path)} holds {1 + len(others):,} vectors; give it just one")
    return vector


_LINES = {
    "c1": "Construction 1, Theorem 1: H(p) + H(p')",
    "converse": "Lower bound for simple hashing, Theorem 2: H(p + p')",
    "c2": "Construction 2, Theorem 3, nearest reference pn away: 2H(p') + H(p)",
    "c2_least": "Construction 2, Theorem 3, y itself a reference: 2H(p')",
    "c3": "Construction 3: H(2p)",
    "c4": "Construction 4, Proposition 6",
    "c5": "Construction 5, Proposition 8",
}


def rates(
    p: Annotated[
        str, typer.Option("-p", metavar="P", help="The distance fraction: 0.001, 0.1% or 3/7.")
    ],
    spread: Annotated[
        str | None, typer.Option(metavar="P2", help="The set's spread p'. [default: P]")
    ] = None,
    levels: Annotated[
        int, typer.Option(metavar="M", help="Inner codes in Constructions 4 and 5.")
    ] = 20_000,
    plot: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Also draw the paper's figure: .png, .svg or .pdf."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Evaluate the paper's rate bounds. They are in bits sent for each bit of input."""
    from dataclasses import asdict

    from gpucomp.vectors.bounds import rates as evaluate

    bounds = asdict(evaluate(p, spread, levels=levels))
    if plot is not None:
        from gpucomp.cli.figure import draw, image_format
        from gpucomp.files import write_output

        image = image_format(plot)
        with write_output(plot, force=force) as write:
            write(draw(image, levels))
    if as_json:
        print_json(bounds)
        return
    print(f"p = {bounds['p']:.6g}, p' = {bounds['spread']:.6g}, m = {levels:,}")
    for key, meaning in _LINES.items():
        print(f"{key:<9} {bounds[key]:.5f}  {meaning}")
