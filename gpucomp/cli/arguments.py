"""What compress, decompress, test and pull all take, and whether that makes a batch."""

import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from typer import Option

from gpucomp.cli.console import is_terminal
from gpucomp.cli.options import BackendName, Force, Jobs, Quiet
from gpucomp.errors import UsageError
from gpucomp.files.naming import base_name, refuse_as_folder

_FOR_OUTPUTS = ("force", "resume", "to_stdout")


class Arguments(NamedTuple):
    """A command declares the first two in its own words. `with_shared_flags` adds the rest."""

    inputs: list[str]
    output: str | None
    backend: BackendName = "auto"
    jobs: Jobs = None
    devices: Annotated[
        list[int] | None,
        Option(
            "--device", min=0, metavar="N", help="A GPU to use. Repeatable. [default: all visible]"
        ),
    ] = None
    force: Force = False
    to_stdout: Annotated[
        bool, Option("--stdout", "-c", help="Write to standard output, one input after another.")
    ] = False
    keep: Annotated[bool, Option("--keep", "-k", help="Keep the inputs, as is always done.")] = (
        False
    )
    quiet: Quiet = False
    # Any of the rest makes a batch, even of one file.
    files_from: Annotated[
        str | None, Option(metavar="LIST", help="More inputs, one a line; - for a pipe.")
    ] = None
    report: Annotated[
        str | None, Option(metavar="PATH", help="Write a JSON line for each input.")
    ] = None
    resume: Annotated[
        bool,
        Option(
            "--resume",
            help="Skip outputs that are whole and match their input; compress replaces the others.",
        ),
    ] = False
    max_memory: Annotated[
        str | None,
        Option(
            metavar="SIZE",
            help="A batch's memory budget, as 4G or 512M. [default: 3/4 of what there is]",
        ),
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on Dask, as tcp://host:8786.")
    ] = None

    @property
    def device(self) -> int | None:
        return self.devices[0] if self.devices else None

    @property
    def names_one_file(self) -> bool:
        if len(self.inputs) != 1 or self.files_from is not None:
            return False
        return self.inputs[0] == "-" or not os.path.isdir(self.inputs[0])

    @property
    def names_folder(self) -> bool:
        """Whether -o is a folder on its face."""
        output = self.output or "-"
        return output != "-" and (os.path.isdir(output) or output.endswith("/"))

    @property
    def has_batch_flags(self) -> bool:
        is_plain = {self.files_from, self.report, self.max_memory, self.scheduler} == {None}
        return not is_plain or self.resume or len(set(self.devices or ())) > 1

    def with_files(self, inputs: list[str] | None, output: str | None) -> "Arguments":
        """With standard input and output put in where they are implied."""
        if self.to_stdout and output not in (None, "-"):
            raise UsageError("-c and -o both name the output; give one of them")
        if not inputs and self.files_from is None:
            if self.has_batch_flags or is_terminal(sys.stdin):
                raise UsageError("there is no input: give files, folders, --files-from or a pipe")
            inputs = ["-"]
        return self._replace(inputs=inputs or [], output="-" if self.to_stdout else output)

    def in_turn(self, parts: list[str] | None, *others: list[str] | None) -> list[str] | None:
        """The inputs to take one by one: a lone file, or those of -c. None for a batch."""
        if self.has_batch_flags or any(name != "-" and os.path.isdir(name) for name in self.inputs):
            return None
        if len(self.inputs) == 1:
            return self.inputs
        if not self.to_stdout:
            return None
        if parts:
            raise UsageError("--after and --with name parts of one archive, so they take one input")
        if sum((names or []).count("-") for names in (self.inputs, *others)) > 1:
            raise UsageError('standard input ("-") can be given only once')
        return self.inputs

    def only_output(self, source: str, rename: Callable[[str], str]) -> str | None:
        """The file that -o stands for: itself, or `source` renamed if it is a folder."""
        if not self.output or not self.names_folder:
            return self.output
        if source == "-" or (os.path.exists(source) and not os.path.isfile(source)):
            raise UsageError("a pipe has no name to take into a folder; name the file with -o")
        output = os.path.join(self.output, rename(base_name(source)))
        refuse_as_folder(self.output)
        os.makedirs(self.output, exist_ok=True)
        return output


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the fields of `Arguments` to a command's flags. It gets them in its keyword `shared`."""
    own = dict(inspect.signature(command).parameters)
    del own["shared"]
    left_out = ("inputs", "output") + (() if "output" in own else _FOR_OUTPUTS)
    shared = [f for f in inspect.signature(Arguments).parameters.values() if f.name not in left_out]

    def run(**flags: Any) -> None:
        values = {flag.name: flags.pop(flag.name) for flag in shared}
        command(shared=Arguments([], None, **values), **flags)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__dict__["__signature__"] = inspect.Signature([*own.values(), *shared])
    return run
