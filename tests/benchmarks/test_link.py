"""The throttled link. Only lower bounds on time are checked, which no busy machine can break."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from random import Random
from urllib.parse import urlsplit

import pytest

from bench import link
from bench.mirror import tie


@pytest.fixture
def echo():
    """The URL of a server that sends back what it gets, once it has all of it."""

    def answer(connection):
        with connection, connection.makefile("rb") as request:
            connection.sendall(request.read())

    def accept():
        while connection := listener.accept()[0]:
            if stop.is_set():
                return connection.close()
            threading.Thread(target=answer, args=[connection]).start()

    stop = threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as pool:
        pool.submit(accept)
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        stop.set()
        socket.create_connection(listener.getsockname()).close()


def exchange(url, message):
    with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as connection:
        connection.sendall(message)
        connection.shutdown(socket.SHUT_WR)
        with connection.makefile("rb") as reply:
            return reply.read()


def test_connections_share_the_bandwidth_and_every_byte_is_counted(echo):
    messages = [Random(seed).randbytes(500_000) for seed in range(4)]
    with link.throttled(echo, 80, 0) as slow, ThreadPoolExecutor(4) as pool:
        start = time.monotonic()
        assert list(pool.map(exchange, [slow.url] * 4, messages)) == messages
        assert time.monotonic() - start >= 2_000_000 * 8 / 80e6
        assert slow.take_traffic() == (2_000_000, 2_000_000, 4)
        assert slow.take_traffic() == (0, 0, 0)


def test_a_new_connection_costs_a_round_trip_more(echo):
    with link.throttled(echo, 1000, 0.1) as slow:
        start = time.monotonic()
        assert exchange(slow.url, b"hello") == b"hello"
        assert time.monotonic() - start >= 0.2


def test_the_tie_is_where_the_lead_ends():
    # A download of 500 Mbit against a mirror that always takes 2 s.
    assert tie({speed: 500 / speed - 2 for speed in (100, 500, 1000)}) == "250"
    assert tie({100: -1, 500: -2}) == "below 100"
    assert tie({100: 2, 500: 1}) == "above 500"
