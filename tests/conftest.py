import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gpucomp.backends.cpu import CpuBackend
from gpucomp.backends.numpy import NumpyBackend

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "fresh", settings.get_profile("seeded"), derandomize=False, max_examples=1000
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
HOST_BACKENDS = {
    "numpy": NumpyBackend(),
    "cpu": CpuBackend(threads=2),
    "portable": CpuBackend(portable=True),
}


@pytest.fixture(scope="session", params=HOST_BACKENDS)
def backend(request):
    """Each back end that runs on the host, in turn."""
    return HOST_BACKENDS[request.param]


@pytest.fixture(scope="session")
def cpu():
    return HOST_BACKENDS["cpu"]


@pytest.fixture(scope="session")
def plain():
    return HOST_BACKENDS["numpy"]


@pytest.fixture(scope="session")
def genomes():
    """The folder of real genomes: $GPUCOMP_GENOMES, or the first usual place that exists."""
    named = os.environ.get("GPUCOMP_GENOMES")
    usual = [ROOT / "bench" / "data", ROOT.parent / "shared" / "genomes"]
    for folder in [Path(named)] if named else usual:
        if (folder / "COL.fa.gz").exists():
            return folder
    pytest.skip("the real genomes are absent: fetch them with `python -m bench genomes`")


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of test names: gzip data holds the time, and xdist needs equal names."""
    return f"{argname}-" if isinstance(val, bytes) else None
