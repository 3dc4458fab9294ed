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


def test_a_pool_needs_a_connection():
    with pytest.raises(UsageError, match="at least 1"):
        Connections(0)
