import pytest

from gpucomp.codes import bch


@pytest.fixture(params=["trellis", "algebra"])
def each_decoder(request, monkeypatch):
    """Has short codes decoded on the trellis, as they usually are, and then by algebra."""
    if request.param == "algebra":
        monkeypatch.setattr(bch, "_TRELLIS_BLOCK", 0)
    bch._decoder.cache_clear()
    yield
    bch._decoder.cache_clear()
