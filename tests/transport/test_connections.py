"""Sources that share a bounded pool of connections."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from gpucomp import DataError, UsageError
from gpucomp.transport.source import Connections, open_source
from tests.transport.scripted import DATA, Reply, redirect


@pytest.mark.parametrize("most", [1, 3])
def test_many_threads_share_a_few_connections_and_keep_their_own_counts(scripted, notices, most):
    server = scripted()

    def read(length):
        with open_source(server.url, notices.append, connections) as source:
            for offset in range(5):
                assert source.read(offset, length) == DATA[offset : offset + length]
            return source.requests, source.bytes_read

    with Connections(most) as connections, ThreadPoolExecutor(12) as threads:
        counts = list(threads.map(read, range(1, 25)))
    assert counts == [(5, 5 * length) for length in range(1, 25)]
    assert len(server.connections) <= most
    assert not notices


def test_a_failure_gives_its_connection_back(scripted, notices):
    server = scripted(Reply(404), Reply(cut=3), redirect(scripted().url))
    with Connections(1) as connections:
        with (
            open_source(server.url, notices.append, connections) as source,
            pytest.raises(DataError, match="404"),
        ):
            source.read(0, 10)
        with open_source(server.url, notices.append, connections) as source:
            assert source.read(0, 10) == DATA[:10]


def test_sources_with_no_pool_reuse_the_processs_connection(scripted, notices):
    server = scripted()
    for _ in range(3):
        with open_source(server.url, notices.append) as source:
            source.read(0, 1)
    assert len(server.connections) == 1


def test_an_idle_connection_that_is_dropped_on_use_is_no_fault(scripted, open_url, notices):
    source = open_url(scripted(Reply(), Reply(raw=b"")).url)
    assert source.read(0, 10) + source.read(10, 10) == DATA[:20]
    assert not notices


def test_a_cookie_from_a_redirect_goes_back_to_its_host(scripted, open_url):
    server = scripted(Reply(302, {"Location": "/b", "Set-Cookie": "session=1; Path=/"}))
    other = scripted()
    server.script.append(redirect(other.url.replace("127.0.0.1", "localhost")))
    assert open_url(server.url).read(0, 10) == open_url(server.url).read(0, 10) == DATA[:10]
    sent = [headers["Cookie"] for headers in server.headers + other.headers]
    assert sent == [None, "session=1", None, None]


def test_early_hints_are_passed_over(scripted, open_url):
    hints = b"HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"
    reply = b"HTTP/1.1 206 Partial\r\nContent-Range: bytes 0-2/9\r\n\r\nabc"
    assert open_url(scripted(Reply(raw=hints + reply)).url).read(0, 3) == b"abc"


def test_a_pool_needs_a_connection():
    with pytest.raises(UsageError, match="at least 1"):
        Connections(0)
