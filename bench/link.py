"""A slow link on loopback: a TCP proxy with one bandwidth for all connections, and a delay.

    with nginx.serve(site) as server, link.throttled(server.url, 250, 0.03) as slow:
        ...  # fetch from slow.url
        print(slow.take_traffic(), len(server.take_log()))

Opening a connection costs a round trip. The bytes counted are TCP's payload, so they include HTTP's
headers but not the packets'. There is no loss and no slow start, which flatters large downloads.
The proxy runs in a process of its own and imports only the standard library.
"""

import select
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import urlsplit

_TICK = 0.002  # bytes are taken in pieces of about this many seconds
_PACKET = 1500
_WINDOW = 6 << 20  # in flight or unread on one connection; Linux's default limit


class Traffic(NamedTuple):
    down: int
    up: int
    connections: int

    @property
    def wire_bytes(self) -> int:
        return self.down + self.up


@dataclass(frozen=True)
class Link:
    url: str
    _process: subprocess.Popen[str]

    def take_traffic(self) -> Traffic:
        """What has entered the link since the last call."""
        print(file=self._process.stdin, flush=True)
        return Traffic(*map(int, self._process.stdout.readline().split()))


@contextmanager
def throttled(url: str, megabits: float, round_trip: float) -> Iterator[Link]:
    """Reach the loopback server at `url` at `megabits` a second each way; `round_trip` is in s."""
    server = urlsplit(url)
    command = [sys.executable, "-I", "-S", __file__, *map(str, (server.port, megabits, round_trip))]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        port = int(process.stdout.readline())
        yield Link(server._replace(netloc=f"127.0.0.1:{port}").geturl(), process)


@dataclass(eq=False)
class Stream:
    """One direction of one connection. An empty piece stands for its end."""

    source: socket.socket
    target: socket.socket
    opens_at: float = 0.0
    held: int = 0
    is_read: bool = False
    is_done: bool = False
    arrived: deque[memoryview] = field(default_factory=deque)
    last_turn: float = 0.0


class Wire:
    """One direction of the link. Pieces leave one after another, and arrive `delay` later."""

    def __init__(self, bytes_per_second: float, delay: float) -> None:
        self._rate, self._delay = bytes_per_second, delay
        self._free_at = 0.0
        self._flying: deque[tuple[float, Stream, bytes]] = deque()
        self.piece_bytes = max(_PACKET, min(int(bytes_per_second * _TICK), 1 << 20))
        self.carried = 0

    def has_room(self, now: float) -> bool:
        # A short queue keeps the wire busy when this process is woken late.
        return self._free_at <= now + 2 * _TICK

    def send(self, stream: Stream, piece: bytes, now: float) -> None:
        self._free_at = max(self._free_at, now) + len(piece) / self._rate
        self._flying.append((self._free_at + self._delay, stream, piece))
        self.carried += len(piece)

    def arrivals(self, now: float) -> Iterator[tuple[Stream, bytes]]:
        while self._flying and self._flying[0][0] <= now:
            yield self._flying.popleft()[1:]

    def next_events(self, now: float) -> Iterator[float]:
        if self._flying:
            yield self._flying[0][0]
        if not self.has_room(now):
            yield self._free_at - 2 * _TICK


class _Proxy:
    def __init__(self, port: int, megabits: float, round_trip: float) -> None:
        self._port, self._round_trip = port, round_trip
        self._down, self._up = (Wire(megabits * 1e6 / 8, round_trip / 2) for _ in range(2))
        self._pairs: list[tuple[Stream, Stream]] = []
        self._accepted = 0
        self.listener = socket.create_server(("127.0.0.1", 0), backlog=512)

    def step(self) -> bool:
        """Wait for the next event and handle it. False once standard input has closed."""
        now = time.monotonic()
        events = [*self._down.next_events(now), *self._up.next_events(now)]
        readers, blocked = {}, []
        for pair in self._pairs:
            for stream, wire in zip(pair, (self._down, self._up), strict=True):
                if stream.arrived:
                    blocked.append(stream)
                if stream.opens_at > now:
                    events.append(stream.opens_at)
                elif not stream.is_read and stream.held < _WINDOW and wire.has_room(now):
                    readers[stream.source] = stream, wire
        timeout = max(0.0, min(events) - now) if events else None
        readable, writable, _ = select.select(
            [sys.stdin, self.listener, *readers], [s.target for s in blocked], [], timeout
        )
        now = time.monotonic()
        if self.listener in readable:
            self._accept(now)
        waiting = [readers[source] for source in readable if source in readers]
        for stream, wire in sorted(waiting, key=lambda each: each[0].last_turn):
            if wire.has_room(now):
                _take(stream, wire, now)
        for stream in blocked:
            if stream.target in writable:
                _deliver(stream)
        for wire in (self._down, self._up):
            for stream, piece in wire.arrivals(now):
                stream.arrived.append(memoryview(piece))
                _deliver(stream)
        for down, up in [pair for pair in self._pairs if pair[0].is_done and pair[1].is_done]:
            self._pairs.remove((down, up))
            down.source.close()
            up.source.close()
        return sys.stdin not in readable or self._report()

    def _accept(self, now: float) -> None:
        client, _ = self.listener.accept()
        server = socket.create_connection(("127.0.0.1", self._port))
        for each in (client, server):
            each.setblocking(False)
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._pairs.append((Stream(server, client), Stream(client, server, now + self._round_trip)))
        self._accepted += 1

    def _report(self) -> bool:
        if not sys.stdin.readline():
            return False
        print(self._down.carried, self._up.carried, self._accepted, flush=True)
        self._down.carried = self._up.carried = self._accepted = 0
        return True


def _take(stream: Stream, wire: Wire, now: float) -> None:
    try:
        piece = stream.source.recv(wire.piece_bytes)
    except BlockingIOError:
        return
    except OSError:
        piece = b""
    stream.held += len(piece)
    stream.is_read, stream.last_turn = not piece, now
    wire.send(stream, piece, now)


def _deliver(stream: Stream) -> None:
    while stream.arrived and not stream.is_done:
        piece = stream.arrived[0]
        if not piece:
            with suppress(OSError):
                stream.target.shutdown(socket.SHUT_WR)
            break
        try:
            sent = stream.target.send(piece)
        except BlockingIOError:
            return
        except OSError:  # the other end has hung up
            break
        stream.held -= sent
        stream.arrived[0] = piece[sent:]
        if sent == len(piece):
            stream.arrived.popleft()
    if stream.arrived:
        stream.is_read = stream.is_done = True
        stream.arrived.clear()


if __name__ == "__main__":
    proxy = _Proxy(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]))
    print(proxy.listener.getsockname()[1], flush=True)
    while proxy.step():
        pass
