"""From an sdist, a wheel and a git URL, in a clean venv outside the checkout, the main job runs."""

import os
import shutil
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.conftest import ROOT

pytestmark = pytest.mark.skipif(
    not os.environ.get("GPUCOMP_TEST_INSTALL"),
    reason="compiles the package afresh and downloads: set GPUCOMP_TEST_INSTALL=1, as CI does",
)


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install_and_use(folder, *requirements):
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
    python, gpucomp = folder / "venv/bin/python", folder / "venv/bin/gpucomp"
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-compile",
        *requirements,
        cwd=folder,
    )
    sample, reference = ROOT / "examples/Al-Hasa_1_2013.fna", ROOT / "examples/EMC_2012.fna"
    run(gpucomp, "compress", sample, "-p", "0.5%", "--backend", "cpu", "-o", "a.gpz", cwd=folder)
    run(gpucomp, "decompress", "a.gpz", "--ref", reference, "--backend", "cpu", cwd=folder)
    assert (folder / "a").read_bytes() == sample.read_bytes()
    return python


def test_an_sdist_and_the_wheel_built_from_it(tmp_path):
    """pip installs an sdist by building this same wheel, so one compilation shows both."""
    run(sys.executable, "-m", "build", "--sdist", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    (sdist,) = tmp_path.glob("*.tar.gz")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-cache-dir", sdist, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    python = install_and_use(
        tmp_path, f"{wheel}[cuda13]", f"cupy-cuda13x=={version('cupy-cuda13x')}"
    )
    compiled = run(python, ROOT / "tests/device/compile_kernels.py", cwd=tmp_path)
    assert str(tmp_path / "venv") in compiled.splitlines()[0]


@pytest.mark.skipif(
    not (ROOT / ".git").exists() or not shutil.which("git"), reason="no git checkout"
)
def test_a_git_url(tmp_path):
    install_and_use(tmp_path, f"git+{ROOT.as_uri()}")
