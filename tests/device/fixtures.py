import sys

import pytest

from gpucomp.device import Backend, gpu, probe, select, self_test
from tests.device.devices import emulated_device, real_device, require_emulator
from tests.device.stand_in import Machine, cupy_on

PLACES = {"emulator": emulated_device, "gpu": real_device}


@pytest.fixture(scope="session", params=PLACES)
def make_device(request):
    """Makes a `Device` with the given options: on the emulator, and then on a real GPU."""
    return PLACES[request.param]


@pytest.fixture(scope="session")
def cuda(make_device):
    return Backend("cuda", device=make_device())


@pytest.fixture(scope="session")
def cuda_in_chunks(make_device):
    """A back end whose staging buffers are so small that everything goes in several chunks."""
    return Backend("cuda", device=make_device(staging_bytes=4096))


@pytest.fixture(scope="session", autouse=True)
def _cache_away_from_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def machine(monkeypatch, tmp_path_factory):
    """Puts the stand-in where `import cupy` finds it, so that backend="cuda" reaches it.

    Its self-test has no checks, since emulating them all takes seconds.
    """
    require_emulator()
    machine = Machine()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setitem(sys.modules, "cupy", cupy_on(machine))
    monkeypatch.setattr(probe, "driver_version", lambda: 13000)
    monkeypatch.setattr(probe, "ensure_kernel_cache", lambda: None)
    monkeypatch.setattr(self_test, "_device_checks", list)
    forget_devices()
    yield machine
    forget_devices()


@pytest.fixture(params=PLACES)
def cuda_by_name(request):
    """Makes backend="cuda" work: on the emulator, and then on a real GPU."""
    if request.param == "emulator":
        request.getfixturevalue("machine")
    else:
        real_device()


def forget_devices():
    gpu._start.cache_clear()
    select.untested_cuda.cache_clear()
    self_test._unwritten.clear()
