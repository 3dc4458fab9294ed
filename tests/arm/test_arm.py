"""The Arm fast paths, cross-compiled and run under qemu, write the portable code's bytes.

The checks are one test, so that only one xdist worker compiles the driver.
"""

import os
import random
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from gpucomp._native import text as native_text
from gpucomp.codes.field import MODULI
from tests.codes.cases import symbols
from tests.codes.steps import NativeSteps

HERE = Path(__file__).parent
OUTER = HERE.parents[1] / "kernels" / "outer"
COMPILER, QEMU = "aarch64-linux-gnu-g++", "qemu-aarch64"
PACKAGES = {COMPILER: "g++-aarch64-linux-gnu", QEMU: "qemu-user"}
SPELLINGS = [b"ACGT", b"acgt", b"ACGU", b"acgu"]


class Driver:
    """driver.cpp, built like the modules with no -march."""

    def __init__(self, folder):
        self._program, self.trace = folder / "driver", folder / "trace"
        # To save time, the files with no Arm code are one unit, and are optimised less.
        rest = ["engine", "engine_portable", "field", "fft", "syndromes", "locators"]
        (folder / "rest.cpp").write_text("".join(f'#include "{OUTER / n}.cpp"\n' for n in rest))
        compiler = [COMPILER, "-std=c++17", "-Wall", "-Wextra", "-pthread"]
        subprocess.run([*compiler, "-O1", "-c", "rest.cpp"], check=True, cwd=folder)
        sources = [HERE / "driver.cpp", OUTER / "engine_pmull.cpp", "rest.o"]
        linking = ["-static", "-Wl,--wrap=getauxval", "-o", self._program]
        subprocess.run([*compiler, "-O3", *sources, *linking], check=True, cwd=folder)

    def run(self, *arguments, given=b"", options=()):
        # The Cortex-A53 is Armv8.0, so a later instruction would be a crash.
        command = [QEMU, "-cpu", "cortex-a53", *options, self._program, *map(str, arguments)]
        result = subprocess.run(command, input=given, capture_output=True, cwd=self._program.parent)
        assert (result.returncode, result.stderr.decode()) == (0, ""), arguments
        return result.stdout

    def exchange(self, *arguments, records, options=()):
        given = b"".join(len(record).to_bytes(8, "little") + record for record in records)
        output, at, answers = self.run(*arguments, given=given, options=options), 0, []
        while at < len(output):
            start = at + 8
            at = start + int.from_bytes(output[at:start], "little")
            answers.append(output[start:at])
        return answers


def differing(found, expected):
    """The indices of the records that differ, which are too long for pytest to show."""
    return [i for i, (a, b) in enumerate(zip(found, expected, strict=True)) if a != b]


def check_the_choice_of_engine(driver):
    assert driver.run("engines").split() == [b"pmull", b"portable"]
    assert driver.run("engines", options=["-E", "HIDE_PMULL=1"]).split() == [b"portable"]


def check_each_operation(driver):
    for bits in range(1, 33):
        driver.run("compare", MODULI[bits])


def check_the_kernels_against_the_host(driver):
    for bits, lengths in {3: [1, 7, 8], 8: [255, 256], 19: [9, 1001], 32: [2, 37, 4099]}.items():
        field = NativeSteps(MODULI[bits], "portable", 1)
        vectors = [symbols(length, bits) for length in lengths]
        expected = []
        for vector in vectors:
            some = len(vector) // 3
            expected += [
                field.syndromes(vector, some + 1),
                field.from_syndromes(vector),
                field.vanishing(3 * np.arange(some) + 1),
                field.welch_berlekamp(vector[:some], vector[some : 2 * some]),
            ]
        found = driver.exchange("outer", MODULI[bits], records=[v.tobytes() for v in vectors])
        assert differing(found, [array.tobytes() for array in expected]) == [], bits


def awkward_texts():
    rng = random.Random(1)

    def draw(alphabet, count):
        return bytes(rng.choices(alphabet, k=count))

    yield from (b"", b"A", b">", b"\n", b">only a header")
    for letters in SPELLINGS:
        # Every byte, in every lane of a step.
        line = draw(letters, 72)
        yield b"".join(
            line[:lane] + bytes([byte]) + line[lane:] + b"\n"
            for byte in range(256)
            for lane in range(33)
        )
        yield from (draw(letters, length) for length in (15, 16, 31, 32, 33, 65, 8191, 8193))
    for width in (1, 15, 16, 17, 31, 32, 33, 60, 63, 64, 65, 80):
        for ending in (b"\n", b"\r\n", b" \t  \r\n\r\n\n"):
            lines = (draw(b"ACGT", width) + ending for _ in range(20))
            yield b">one \xff\n" + b"".join(lines) + b";note\nAC"
    alphabets = [*SPELLINGS, b"N", b"n", b"RYKMswbd-.*?", b"\n", b"\r\n 0", bytes(range(256))]
    yield b"".join(draw(rng.choice(alphabets), rng.randrange(100)) for _ in range(1000))


def check_the_letters_against_the_host(driver):
    records, expected = [], []
    for text in awkward_texts():
        scanner = native_text.Scanner(runs_only=False, portable=True)
        scanner.feed(text)
        words, *_, streams = scanner.finish()
        for piece in (1 << 20, 1001, 33) if len(text) < 100_000 else (1 << 20,):
            records += [b"%d" % piece, text]
            expected += [words.tobytes(), *streams, text]
    for letters, users_of_neon in {"fastest": {"Scanner", "Printer"}, "portable": set()}.items():
        options = ["-d", "in_asm", "-D", driver.trace]  # names each function that runs
        found = driver.exchange("text", letters, records=records, options=options)
        assert differing(found, expected) == [], letters
        ran = re.findall(r"^IN: .*with_neon.*?(Scanner|Printer)", driver.trace.read_text(), re.M)
        assert set(ran) == users_of_neon


def test_arm_writes_the_portable_bytes(tmp_path):
    if absent := [package for tool, package in PACKAGES.items() if not shutil.which(tool)]:
        give_up = pytest.fail if os.environ.get("GPUCOMP_TEST_ARM") else pytest.skip
        give_up(f"the Arm check needs {' and '.join(absent)}")
    driver = Driver(tmp_path)
    check_the_choice_of_engine(driver)
    check_each_operation(driver)
    check_the_kernels_against_the_host(driver)
    check_the_letters_against_the_host(driver)
