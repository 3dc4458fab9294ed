"""What `make sweep` adds to `make test`: more cases of kinds that both of them check.

A whole test or case joins the sweep by `pytest.mark.sweep`. A loop is thinned by `stride`.
"""

import re

import pytest

# The GPUs between the oldest and the newest.
_CASES = re.compile(r"test_cupy_compiles_it_with_no_spill\[.*-(80|90)\]")
_STRIDE = 7  # odd, so that a sample of bytes still meets every bit of a byte and byte of a word


def pytest_addoption(parser):
    parser.addoption("--sweep", action="store_true", help="also run the long sweeps")


def pytest_configure(config):
    config.addinivalue_line("markers", "sweep: runs only with --sweep")


def pytest_collection_modifyitems(config, items):
    if config.getoption("sweep"):
        return
    is_long = [bool(i.get_closest_marker("sweep") or _CASES.fullmatch(i.name)) for i in items]
    config.hook.pytest_deselected(items=[i for i, long in zip(items, is_long, strict=True) if long])
    items[:] = [item for item, long in zip(items, is_long, strict=True) if not long]


@pytest.fixture(scope="session")
def stride(request):
    """The step of a loop over every position."""
    return 1 if request.config.getoption("sweep") else _STRIDE
