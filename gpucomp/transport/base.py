"""What every source has: reads, their counts so far, and what to expect of the next."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self


@dataclass
class Link:
    """Estimates for one host, which follow what is observed. The defaults describe a file."""

    round_trip: float = 0.0
    """Seconds from asking to the first byte, with any wait that the host's rate limit imposes."""
    bytes_per_second: float = math.inf
    takes_many_ranges: bool = True
    """In one request. It is assumed until the host has shown otherwise."""
    request_bytes: int = 0
    """The headers of a request and of its reply."""
    part_bytes: int = 0
    """What one more range adds to a request and to its reply."""


class Counts:
    def __init__(self) -> None:
        self.requests = 0
        """Redirects and retries included."""
        self.bytes_read = 0
        """The bodies of replies, wasted ones included."""
        self.wire_bytes = 0
        """The HTTP sent and received, without what TCP and TLS add. For a file, `bytes_read`."""
        self.total: Counts | None = None
        """It counts for this and others."""
        self._counting = threading.Lock()

    def count(self, requests: int, bytes_read: int, wire_bytes: int) -> None:
        with self._counting:
            self.requests += requests
            self.bytes_read += bytes_read
            self.wire_bytes += wire_bytes
        if self.total:
            self.total.count(requests, bytes_read, wire_bytes)


class Source(Counts):
    """Random access to a file's bytes. A kind of source gives `read_ranges`, and counts."""

    is_stream = False
    """Whether `size` is only of what has come so far."""

    def __init__(self, name: str, size: int = 0, link: Link | None = None) -> None:
        super().__init__()
        self.name = name
        self.size = size
        """A remote file's is known after the first read."""
        self.link = link or Link()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        pass

    def read(self, offset: int, length: int) -> bytes:
        """The bytes at `offset`; fewer than `length` only at the end.

        After the first, reads may come from several threads, unless it is a stream.
        """
        return self.read_ranges([range(offset, offset + length)])[0]

    def read_ranges(self, ranges: Sequence[range]) -> list[bytes]:
        """What `read` gives for each, in one round trip. They may overlap, and be in any order."""
        raise NotImplementedError
