"""From an sdist, a wheel and a git URL, in a clean venv outside the checkout, the main job runs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gpucomp import __version__
from tests.conftest import ROOT
from tests.device.install_cuda import CUPY_VERSION

pytestmark = pytest.mark.skipif(
    not os.environ.get("GPUCOMP_TEST_INSTALL"),
    reason="compiles the package afresh and downloads: set GPUCOMP_TEST_INSTALL=1, as CI does",
)


def run(*command, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    # These tests are of the packaging, and unoptimised code builds sooner.
    environment |= {"SKBUILD_CMAKE_DEFINE": "CMAKE_CXX_FLAGS_RELEASE=-O0", **variables}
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


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """pip installs an sdist by building this same wheel, so one compilation shows both."""
    folder = tmp_path_factory.mktemp("dist")
    places = f"PYTHON={sys.executable}", f"VENV={folder / 'tools'}", f"DIST={folder}"
    run("make", "dist", *places, cwd=ROOT)
    assert (folder / f"gpucomp-{__version__}.tar.gz").exists()
    (wheel,) = folder.glob("*.whl")
    return wheel


def kernel_sources(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.cu*")}


def test_an_sdist_and_the_wheel_built_from_it(wheel, tmp_path):
    assert "manylinux" in wheel.name
    python = install_and_use(tmp_path, f"{wheel}[s3]")
    found = run(
        python, "-c", "from gpucomp.device.sources import FOLDER as f; print(f)", cwd=tmp_path
    )
    assert found.startswith(str(tmp_path / "venv"))
    assert kernel_sources(Path(found.strip())) == kernel_sources(ROOT / "kernels") != {}
    assert list(tmp_path.glob("venv/lib/*/site-packages/gpucomp-*.dist-info/licenses/LICENSE"))

    # What the container's test runs, here with no compiler on the PATH.
    (python.parent / "cmp").symlink_to(shutil.which("cmp"))
    commands = shutil.which("bash"), ROOT / "tests/container/commands.sh", ROOT / "examples"
    run(*commands, cwd=tmp_path, PATH=str(python.parent))


@pytest.mark.sweep
def test_the_wheel_compiles_its_kernels_with_what_its_extra_brings(wheel, tmp_path):
    python = install_and_use(tmp_path, f"{wheel}[cuda13]", f"cupy-cuda13x=={CUPY_VERSION}")
    compiled = run(python, ROOT / "tests/device/compile_kernels.py", cwd=tmp_path)
    assert str(tmp_path / "venv") in compiled.splitlines()[0]


@pytest.mark.sweep
@pytest.mark.skipif(
    not (ROOT / ".git").exists() or not shutil.which("git"), reason="no git checkout"
)
def test_a_git_url(tmp_path):
    install_and_use(tmp_path, f"git+{ROOT.as_uri()}")
