"""Compiles every kernel the way CuPy would on a user's GPU, with no GPU.

    python tests/device/compile_kernels.py [FILE.cu ...]

It checks whichever gpucomp that Python imports, so it serves for an installed wheel too. It prints
what each kernel uses, and fails on a warning, a spill or too much shared memory.
"""

import io
import os
import re
import sys
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

from gpucomp.device import launch, probe, sources

ARCHITECTURES = (75, 80, 90, 100)

_REPORT = re.compile(
    r"Function properties for (?P<name>\w+)\n"
    r".*?(?P<stack>\d+) bytes stack frame, (?P<stores>\d+) bytes spill stores, "
    r"(?P<loads>\d+) bytes spill loads\n"
    r"(?:.*?Used (?P<registers>\d+) registers(?:.*? (?P<shared>\d+) bytes smem)?)?"
)


class Usage(NamedTuple):
    registers: int
    shared: int  # static, in bytes
    stack: int
    spilled: int


def compile_code(code, architecture):
    """What each function in `code` uses. Takes the steps of `RawKernel`, short of loading."""
    probe.ensure_kernel_cache()
    from cupy._core.core import compile_with_cache
    from cupy.cuda import compiler

    log, module = io.StringIO(), mock.Mock()
    with (
        mock.patch.dict(os.environ, CUPY_CACHE_IN_MEMORY="1"),
        mock.patch.multiple(
            compiler,
            # Memoised for each device, which asks the driver for the current one.
            _get_arch_for_options_for_nvrtc=compiler._get_arch_for_options_for_nvrtc.__wrapped__,
            function=SimpleNamespace(Module=lambda: module),
        ),
    ):
        options = (*sources.OPTIONS, "--ptxas-options=-v")
        try:
            compile_with_cache(
                code, options, arch=str(architecture), prepend_cupy_headers=False, log_stream=log
            )
        except TypeError:  # the stand-in module is returned last, and is not CuPy's own type
            if not module.load.called:
                raise
    assert module.load.call_args.args[0].startswith(b"\x7fELF")
    assert "warning" not in log.getvalue(), log.getvalue()
    return {
        match["name"]: Usage(
            registers=int(match["registers"] or 0),
            shared=int(match["shared"] or 0),
            stack=int(match["stack"]),
            spilled=int(match["stores"]) + int(match["loads"]),
        )
        for match in _REPORT.finditer(log.getvalue())
    }


def files():
    return sorted({kernel.file for kernel in sources.kernels().values()})


def check(file, architecture):
    """Compile one .cu file, and return what each of its kernels uses."""
    kernels = [kernel for kernel in sources.kernels().values() if kernel.file == file]
    usage = compile_code(kernels[0].code, architecture)
    for name, used in usage.items():
        assert not used.spilled, f"{name} spills on sm_{architecture}: {used}"
        assert used.shared <= launch.MAX_SHARED_BYTES, f"{name}: {used}"
    return {kernel.name: usage[kernel.name] for kernel in kernels}


def main(chosen):
    assert files(), f"no kernels in {sources.FOLDER}"
    print(f"Kernels in {sources.FOLDER}: registers on sm_{', sm_'.join(map(str, ARCHITECTURES))}")
    for file in chosen or files():
        builds = [check(file, architecture) for architecture in ARCHITECTURES]
        for name, used in builds[0].items():
            registers = ", ".join(str(build[name].registers) for build in builds)
            stack = max(build[name].stack for build in builds)
            print(f"{name:<18}{registers:<18}{used.shared:>6} bytes shared, {stack} of stack")


if __name__ == "__main__":
    main(sys.argv[1:])
