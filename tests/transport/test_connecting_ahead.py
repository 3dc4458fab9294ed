"""A connection that is opened before the first request."""

import socket
from types import SimpleNamespace

import pytest

from gpucomp.errors import DataError
from gpucomp.transport import source
from gpucomp.transport.source import Connections, connect_ahead, open_source
from tests.transport.scripted import DATA


@pytest.fixture
def pool(monkeypatch, stack):
    def in_place(target, daemon):
        return SimpleNamespace(start=target)

    monkeypatch.setattr(source, "threading", SimpleNamespace(Thread=in_place))
    return stack.enter_context(Connections(1))


def test_the_first_request_takes_it(scripted, pool, notices, monkeypatch):
    connect_ahead(url := scripted().url, pool)
    monkeypatch.delattr(socket, "create_connection")
    with open_source(url, notices.append, pool) as remote:
        assert remote.read(0, 10) == DATA[:10]
    assert pool.requests == 1


def test_a_failure_is_left_for_the_first_request_to_tell(pool):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        for url, cause in (f"http://127.0.0.1:{port}/", "refused"), ("http://[/", "malformed"):
            connect_ahead(url, pool)
            with pytest.raises(DataError, match=cause), open_source(url, print, pool) as remote:
                remote.read(0, 10)
