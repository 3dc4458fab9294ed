"""Every kernel compiles for real GPUs, and the sources are read as the launcher needs them."""

import re
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from gpucomp.device import gpu, sources
from tests.device import compile_kernels

needs_cupy = pytest.mark.skipif(
    find_spec("cupy") is None, reason="no CuPy: `python -m tests.device.install_cuda` adds it"
)
FILES = sorted(path.relative_to(sources.FOLDER).as_posix() for path in sources.FOLDER.rglob("*.cu"))
KERNEL = 'extern "C" __global__ void __launch_bounds__({bound}) k({parameters}) {{{body}}}'


def nvcc():
    """The one on the PATH, or that of the nvidia-cuda-nvcc wheel."""
    wheels = find_spec("nvidia")
    roots = wheels.submodule_search_locations if wheels else []
    in_wheels = (str(path) for root in roots for path in Path(root).glob("*/bin/nvcc"))
    return shutil.which("nvcc") or next(in_wheels, None)


def test_every_file_has_kernels():
    assert compile_kernels.files() == FILES != []


def test_cupy_can_write_the_sources_out_in_any_locale():
    assert all(kernel.code.isascii() for kernel in sources.kernels().values())


def test_the_docs_describe_every_kernel():
    page = (Path(__file__).parents[2] / "docs" / "internals/kernels.md").read_text()
    assert sorted(re.findall(r"^\| `([a-z]+_\w+)` \|", page, re.M)) == sorted(
        [*sources.kernels()] * 2
    )


@needs_cupy
@pytest.mark.parametrize("architecture", compile_kernels.ARCHITECTURES)
@pytest.mark.parametrize("file", FILES)
def test_cupy_compiles_it_with_no_spill(file, architecture):
    for name, used in compile_kernels.check(file, architecture).items():
        assert 0 < used.registers * sources.kernels()[name].threads <= 65_536


@needs_cupy
def test_the_start_up_kernel_compiles():
    assert "nothing" in compile_kernels.compile_code(gpu._EMPTY_KERNEL, 75)


@needs_cupy
def test_a_spill_would_be_seen():
    body = """
        int kept[96];
        _Pragma("unroll") for (int i = 0; i < 96; ++i) kept[i] = data[i];
        _Pragma("unroll") for (int i = 0; i < 96; ++i) data[i] = kept[95 - i];"""
    code = KERNEL.format(bound="1024", parameters="volatile int* data", body=body)
    assert compile_kernels.compile_code(code, 75)["k"].spilled > 0


@pytest.mark.skipif(nvcc() is None, reason="no nvcc: `pip install nvidia-cuda-nvcc` gives one")
@pytest.mark.parametrize("file", FILES)
def test_nvcc_compiles_it_alone(file, tmp_path):
    command = [nvcc(), "-std=c++17", "-cubin", "-I", sources.FOLDER, sources.FOLDER / file]
    result = subprocess.run([*command, "-o", tmp_path / "k.cubin"], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_headers_are_inlined_once_and_keep_their_line_numbers(tmp_path):
    (tmp_path / "a.cuh").write_text("#pragma once\nint a;\n")
    (tmp_path / "b.cuh").write_text('#pragma once\n#include "a.cuh"\nint b;\n')
    (tmp_path / "k.cu").write_text('#include "b.cuh"\n#include "a.cuh"\nint k;\n')
    assert sources.inline_headers(tmp_path / "k.cu", set()).split("\n") == [
        *['#line 1 "k.cu"', '#line 1 "b.cuh"', "", '#line 1 "a.cuh"', "", "int a;", ""],
        *['#line 3 "b.cuh"', "int b;", "", '#line 2 "k.cu"', "", "int k;", ""],
    ]


def test_a_signature_is_read_from_the_source():
    parameters = "const uint4* __restrict__ a,  // not, a parameter\n i64 b, u8 *c"
    code = "constexpr int kN = 64;" + KERNEL.format(bound="kN, 2", parameters=parameters, body="")
    (kernel,) = sources.parse("k.cu", code)
    assert (kernel.name, kernel.threads) == ("k", 64)
    assert kernel.parameters == (
        sources.Parameter("a", np.dtype(np.uint32), 16, True),
        sources.Parameter("b", np.dtype(np.int64), 8, False),
        sources.Parameter("c", np.dtype(np.uint8), 1, True),
    )


@pytest.mark.parametrize(
    "code",
    [
        "__global__ void k(int a) {}",
        KERNEL.format(bound="kUnknown", parameters="int a", body=""),
        *(
            KERNEL.format(bound=32, parameters=each, body="")
            for each in ["long a", "uint4 a", "u8** a"]
        ),
    ],
)
def test_a_signature_that_cannot_be_checked_is_refused(code):
    with pytest.raises(ValueError, match=r"declare each kernel|defined once|cannot take"):
        sources.parse("k.cu", code)
