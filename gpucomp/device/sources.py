"""The CUDA sources, and the signature of each kernel as its source declares it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

OPTIONS = ("--std=c++17",)

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the sources inside the package; a checkout has them beside it.
FOLDER = _PACKAGE / "_kernels" if (_PACKAGE / "_kernels").is_dir() else _PACKAGE.parent / "kernels"

# C++ type: the dtype that stands for it, and the alignment that its loads need.
TYPES: dict[str, tuple[type[np.generic], int]] = {
    "bool": (np.bool_, 1),
    "u8": (np.uint8, 1),
    "u16": (np.uint16, 2),
    "u32": (np.uint32, 4),
    "i32": (np.int32, 4),
    "int": (np.int32, 4),
    "u64": (np.uint64, 8),
    "i64": (np.int64, 8),
    "uint4": (np.uint32, 16),
}

_INCLUDE = re.compile(r'#include "([^"]+)"')
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_KERNEL = re.compile(
    r'extern\s+"C"\s+__global__\s+void\s+__launch_bounds__\((?P<threads>\w+)[^)]*\)\s*'
    r"(?P<name>\w+)\((?P<parameters>[^)]*)\)"
)
_PARAMETER = re.compile(
    r"(?:const\s+)?(?P<type>\w+)(?:\s*(?P<star>\*)\s*(?:__restrict__\s+)?|\s+)(?P<name>\w+)"
)


@dataclass(frozen=True)
class Parameter:
    name: str
    dtype: np.dtype[Any]
    alignment: int
    is_pointer: bool


@dataclass(frozen=True)
class Kernel:
    name: str
    file: str
    code: str  # the whole file in ASCII, with its headers inlined
    threads: int  # per block: the kernel's __launch_bounds__
    parameters: tuple[Parameter, ...]


@cache
def kernels(folder: Path = FOLDER) -> dict[str, Kernel]:
    """Every kernel of every .cu file under `folder`, by name."""
    found: dict[str, Kernel] = {}
    for path in sorted(folder.rglob("*.cu")):
        # CuPy writes the source out in the locale's encoding, which may lack the comments' symbols.
        code = inline_headers(path, set()).encode("ascii", "backslashreplace").decode()
        for kernel in parse(path.relative_to(folder).as_posix(), code):
            if found.setdefault(kernel.name, kernel) is not kernel:
                raise ValueError(f"two kernels are called {kernel.name}")
    return found


def inline_headers(path: Path, seen: set[Path]) -> str:
    """One self-contained source. CuPy keys its cache on this text, and would miss an #include."""
    lines = [f'#line 1 "{path.name}"']
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1):
        include = _INCLUDE.match(line)
        if include and (header := (path.parent / include[1]).resolve()) not in seen:
            seen.add(header)
            lines.append(inline_headers(header, seen))
            lines.append(f'#line {number + 1} "{path.name}"')
        else:
            lines.append("" if include or line == "#pragma once" else line)
    return "\n".join(lines) + "\n"


def parse(file: str, code: str) -> list[Kernel]:
    bare = _COMMENT.sub("", code)
    found = [
        Kernel(
            name=match["name"],
            file=file,
            code=code,
            threads=_constant(match["threads"], bare),
            parameters=tuple(_parameter(text.strip()) for text in match["parameters"].split(",")),
        )
        for match in _KERNEL.finditer(bare)
    ]
    if len(found) != bare.count("__global__"):
        raise ValueError(
            f'{file}: declare each kernel as extern "C" __global__ void __launch_bounds__(N) name'
        )
    return found


def _constant(word: str, code: str) -> int:
    if word.isdigit():
        return int(word)
    values = re.findall(rf"constexpr\s+int\s+{word}\s*=\s*(\w+);", code)
    if len(values) != 1:
        raise ValueError(f"{word} must be defined once, as `constexpr int {word} = NUMBER;`")
    return _constant(values[0], code)


def _parameter(text: str) -> Parameter:
    match = _PARAMETER.fullmatch(text)
    if match and match["type"] in TYPES:
        dtype, alignment = TYPES[match["type"]]
        is_pointer = match["star"] is not None
        if is_pointer or alignment == np.dtype(dtype).itemsize:
            return Parameter(match["name"], np.dtype(dtype), alignment, is_pointer)
    raise ValueError(f"a kernel cannot take `{text}`: only integers and pointers to them")
