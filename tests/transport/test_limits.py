"""Servers that limit their clients, restart, or stay down."""

import math
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from gpucomp.errors import DataError, HostUnavailableError
from gpucomp.transport import host as pacing
from gpucomp.transport.host import PAUSES, STARTING_SECONDS
from gpucomp.transport.source import Connections, open_source
from tests.transport.scripted import DATA, Reply


@pytest.fixture
def read(stack, notices):
    def read(url):
        with open_source(url, notices.append, read.pool) as source:
            return source.read(0, 10)

    read.pool = stack.enter_context(Connections(8))
    return read


class Clock:
    """Stands in for time and for waiting, so that minutes of pacing take none."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        monkeypatch.setattr(pacing, "PAUSES", PAUSES)
        monkeypatch.setattr(pacing, "jittered", lambda seconds: seconds)
        monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: self.now))
        self.host = pacing.Host("the host")
        self.host._changed.wait = self.wait

    def wait(self, seconds):
        self.now += max(seconds, 1e-6)


@pytest.mark.parametrize(("rate", "burst"), [(1, 0), (3, 3), (10, 10), (100, 10)])
def test_the_pace_settles_near_a_rate_limit(monkeypatch, rate, burst):
    """The server is nginx's leaky bucket."""
    clock, served, refused, excess, last = Clock(monkeypatch), 0, 0, 0, -math.inf
    while served < 2000:
        with clock.host.turn(bool) as turn:
            if (level := max(0, excess - rate * (clock.now - last) + 1)) > burst:
                refused += 1
                clock.host.refused(turn)
            else:
                served, excess, last = served + 1, level, clock.now
                clock.host.served(turn, 0.001)
        clock.wait(0.001)
        assert clock.host.strikes < len(PAUSES)
    assert refused < 0.12 * served
    assert served / clock.now > 0.6 * rate


def test_one_refusal_is_soon_forgotten(monkeypatch):
    clock = Clock(monkeypatch)
    with clock.host.turn(bool) as turn:
        clock.host.refused(turn)
    for _ in range(1000):
        with clock.host.turn(bool) as turn:
            clock.host.served(turn, 0.001)
    assert clock.now < 1.5


@pytest.mark.parametrize("status", [429, 503])
def test_every_file_arrives_under_a_limit_on_connections(
    scripted, read, notices, monkeypatch, status
):
    server, places, refused = scripted(), threading.Semaphore(2), []
    send, crowded = server.RequestHandlerClass._send, threading.Event()

    def limited(handler, reply):
        if places.acquire(blocking=False):
            crowded.wait(20)
            places.release()
            return send(handler, reply)
        refused.append(send(handler, Reply(status)))
        crowded.set()

    monkeypatch.setattr(server.RequestHandlerClass, "_send", limited)
    with ThreadPoolExecutor(8) as threads:
        assert set(threads.map(read, [f"{server.url}{n}" for n in range(60)])) == {DATA[:10]}
    assert 0 < len(refused) < 15
    assert len(notices) == 1 and str(status) in notices[0]


def test_a_long_retry_after_stops_every_file_with_the_same_words(scripted, read):
    server, messages = scripted(Reply(429, {"Retry-After": "3600"})), set()
    for number in range(50):
        with pytest.raises(HostUnavailableError, match="Try again in 3,600 s") as error:
            read(f"{server.url}{number}")
        messages.add(str(error.value))
    assert len(messages) == len(server.targets) == 1
    assert read(scripted().url) == DATA[:10]


@pytest.mark.parametrize("status", [500, 503])
def test_broken_files_do_not_condemn_their_host(scripted, read, monkeypatch, status):
    monkeypatch.setattr(pacing, "_FIRST_INTERVAL", 0)
    server = scripted()
    send = server.RequestHandlerClass._send
    monkeypatch.setattr(
        server.RequestHandlerClass,
        "_send",
        lambda handler, reply: send(handler, Reply(status) if "bad" in handler.path else reply),
    )
    read(server.url)
    for number in range(4):
        with pytest.raises(DataError, match=f"bad{number}: the server answered {status}"):
            read(f"{server.url}bad{number}")
    assert read(server.url) == DATA[:10]


@pytest.mark.parametrize("has_served", [False, True])
@pytest.mark.parametrize("fault", [Reply(502), Reply(503), Reply(raw=b"")])
def test_a_dead_host_is_not_tried_for_every_file(scripted, read, monkeypatch, fault, has_served):
    monkeypatch.setattr(pacing, "_FIRST_INTERVAL", 0)
    server = scripted(*[Reply()] * has_served, *[fault] * 999)
    if has_served:
        read(server.url)
    for number in range(100):
        with pytest.raises(DataError) as error:
            read(f"{server.url}{number}")
    assert error.type is HostUnavailableError
    assert len(server.targets) <= 15


@pytest.mark.parametrize("refusals", [len(PAUSES), math.inf])
def test_a_restart_is_waited_for_but_not_for_ever(scripted, read, monkeypatch, refusals):
    server, connect, tries = scripted(Reply(cut=10)), socket.create_connection, []

    def restarting(*arguments):
        tries.append(arguments)
        if len(tries) <= refusals:
            raise ConnectionRefusedError(111, "Connection refused")
        return connect(*arguments)

    read(server.url)
    monkeypatch.setattr(socket, "create_connection", restarting)
    if refusals < math.inf:
        assert read(f"{server.url}2") == DATA[:10]
    else:
        with pytest.raises(HostUnavailableError, match="refused"):
            read(f"{server.url}2")


def test_a_server_that_is_restarting_at_the_first_connection(scripted, read, monkeypatch):
    server, connect, refusals = scripted(), socket.create_connection, [111, 111]

    def restarting(*arguments):
        if refusals:
            raise ConnectionRefusedError(refusals.pop(), "Connection refused")
        return connect(*arguments)

    monkeypatch.setattr(pacing, "STARTING_SECONDS", math.inf)
    monkeypatch.setattr(socket, "create_connection", restarting)
    assert read(server.url) == DATA[:10]


def test_a_wrong_address_is_waited_for_once_and_briefly(read, notices, monkeypatch):
    monkeypatch.setattr(pacing, "STARTING_SECONDS", STARTING_SECONDS)
    clock = Clock(monkeypatch)
    monkeypatch.setattr(read.pool, "host", lambda _: clock.host)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for name in "ab":
            with pytest.raises(DataError, match="refused"):
                read(f"http://127.0.0.1:{closed.getsockname()[1]}/{name}")
            assert 2 < clock.now < 3
    assert notices == []


def test_closing_the_pool_ends_a_wait(scripted, notices):
    server = scripted(Reply(429, {"Retry-After": "100"}))
    with (
        Connections(1) as pool,
        open_source(server.url, lambda remark: pool.close(), pool) as source,
        pytest.raises(DataError, match="stopped"),
    ):
        source.read(0, 10)
