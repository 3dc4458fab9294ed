"""The public function that measures inputs against a reference."""

from typing import Unpack

from gpucomp.device.kinds import SEARCH
from gpucomp.errors import ReferenceMismatchError, UsageError
from gpucomp.files.inputs import Inputs, listed, refuse_clashes
from gpucomp.jobs import workload
from gpucomp.jobs.distance import Distance, measure
from gpucomp.jobs.options import RunOptions, reject_unknown, start
from gpucomp.library.references import ReferenceReader, References, as_references


def distance(source: Inputs, ref: Inputs | References, **options: Unpack[RunOptions]) -> Distance:
    """Find a `distance` and `novel` with which the tree archive of each source opens with `ref`.

    `source` is a file, a folder or content, or a list of those.
    """
    reject_unknown(options, RunOptions)
    sources, references = listed(source), as_references(ref)
    if not sources:
        raise UsageError("give at least one input to measure")
    runtime = start(options, SEARCH, lambda: workload.of_inputs(sources))
    library = ReferenceReader(references, runtime)
    if not library.given:
        raise ReferenceMismatchError("give the reference to measure against with --ref")
    refuse_clashes(None, [*sources, *library.given])
    return measure(sources, library, runtime)
