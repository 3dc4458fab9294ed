"""What reading costs: the counts so far, and what to expect of the next request."""

import math
import threading
from dataclasses import dataclass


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
        """All the HTTP that was sent and received. What TCP and TLS add is not seen."""
        self._counting = threading.Lock()

    def count(self, requests: int, bytes_read: int, wire_bytes: int) -> None:
        with self._counting:
            self.requests += requests
            self.bytes_read += bytes_read
            self.wire_bytes += wire_bytes
