"""A connection that is opened before the first request."""

import select
import socket
from types import SimpleNamespace

import pytest

from gpucomp.errors import DataError
from gpucomp.transport import source
from gpucomp.transport.source import Connections, open_ahead, open_source
from tests.transport.scripted import DATA


@pytest.fixture
def pool(monkeypatch, stack):
    def in_place(target, daemon):
        return SimpleNamespace(start=target)

    monkeypatch.setattr(source, "threading", SimpleNamespace(Thread=in_place))
    return stack.enter_context(Connections(1))


def test_the_first_request_takes_it(scripted, pool, notices, monkeypatch):
    open_ahead(url := scripted().url, print, pool)
    monkeypatch.delattr(socket, "create_connection")
    with open_source(url, notices.append, pool) as remote:
        assert remote.read(0, 10) == DATA[:10]
    assert pool.requests == 1


@pytest.mark.parametrize(("offset", "requests"), [(0, 1), (90, 1), (91, 2)])
def test_the_first_read_takes_what_was_read_ahead(scripted, pool, offset, requests):
    open_ahead(url := scripted().url, print, pool, 100)
    with open_source(url, print, pool) as remote:
        assert remote.read(offset, 10) == DATA[offset : offset + 10]
        assert (remote.size, remote.requests, pool.requests) == (len(DATA), requests, requests)
    with open_source(url, print, pool) as remote:
        assert remote.requests == 0


@pytest.mark.parametrize("length", [0, 100])
def test_a_failure_is_left_for_the_first_request_to_tell(pool, length):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        for url, cause in (f"http://127.0.0.1:{port}/", "refused"), ("http://[/", "malformed"):
            open_ahead(url, print, pool, length)
            with pytest.raises(DataError, match=cause), open_source(url, print, pool) as remote:
                remote.read(0, 10)


def test_session_tickets_are_no_sign_of_hanging_up(nginx, site, certificate, pool, monkeypatch):
    """TLS 1.3 sends them after the handshake, so they wait on the idle connection."""
    (site / "a").write_bytes(DATA)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    server = nginx(certificate=certificate, shared="ssl_protocols TLSv1.3;")
    open_ahead(url := f"{server.url}/a", print, pool)
    assert select.select([ahead := pool._idle[0]._socket], [], [], 20)[0]
    with open_source(url, print, pool) as remote:
        assert remote.read(0, 10) == DATA[:10]
    assert [channel._socket for channel in pool._idle] == [ahead]
