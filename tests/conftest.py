import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gpucomp.device import Backend

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "fresh", settings.get_profile("seeded"), derandomize=False, max_examples=1000
)
settings.register_profile("sweep", settings.get_profile("seeded"), max_examples=200)
settings.load_profile("seeded")

pytest_plugins = ["tests.samples", "tests.sweeps", "tests.device.fixtures"]

ROOT = Path(__file__).parent.parent
HOST_BACKENDS = {
    "numpy": Backend("numpy"),
    "cpu": Backend("cpu", threads=2),
    "portable": Backend("cpu", portable=True),
}


@pytest.fixture(scope="session", params=HOST_BACKENDS)
def backend(request):
    """Each back end that runs on the host, in turn."""
    return HOST_BACKENDS[request.param]


@pytest.fixture(scope="session")
def cpu():
    return HOST_BACKENDS["cpu"]


@pytest.fixture(scope="session")
def portable():
    return HOST_BACKENDS["portable"]


@pytest.fixture(scope="session")
def plain():
    return HOST_BACKENDS["numpy"]


@pytest.fixture(scope="session")
def genomes():
    """The folder of real genomes: $GPUCOMP_GENOMES, or else bench/data."""
    folder = Path(os.environ.get("GPUCOMP_GENOMES") or ROOT / "bench" / "data")
    if not (folder / "COL.fa.gz").exists():
        pytest.skip("the real genomes are absent: fetch them with `python -m bench genomes`")
    return folder


def pytest_collection_modifyitems(items):
    """The longest test starts first, so that no core is left alone with it at the end."""
    items.sort(key=lambda item: item.path.name != "test_install.py")


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of test names: gzip data holds the time, and xdist needs equal names."""
    return f"{argname}-" if isinstance(val, bytes) else None
