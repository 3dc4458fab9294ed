"""gpucomp distance"""

from dataclasses import asdict
from typing import Annotated

from typer import Argument

import gpucomp
from gpucomp.cli.console import print_json, running, say
from gpucomp.cli.options import AsJson, BackendName, Device, Jobs, Refs
from gpucomp.files.naming import describe


def distance(
    sources: Annotated[
        list[str],
        Argument(metavar="INPUT...", help="FASTA files, or folders of them; - for a pipe."),
    ],
    ref: Refs = None,
    as_json: AsJson = False,
    backend: BackendName = "auto",
    jobs: Jobs = None,
    device: Device = None,
) -> None:
    """Print the -p and --novel that are enough for every input."""
    from gpucomp.tree.format.planner import Allowance

    with running(backend, jobs, device) as options:
        found = gpucomp.distance(sources, ref or [], **options)
    if as_json:
        print_json(asdict(found))
        return
    print(Allowance(found.distance, found.novel), flush=True)
    sizes = f"that is {found.parity_size:,} bytes of parity; the pair needs {found.needed_size:,}"
    if found.inputs > 1 and found.farthest is not None:
        say(f"the farthest of {found.inputs:,} inputs is {describe(found.farthest)}")
        sizes = f"for it, {sizes}"
    say(sizes)
