"""When to ask a server, and when to ask again. All requests to it share what is known of it.

A refusal does not say which limit was met. If other requests were in flight, fewer are allowed at
once; if none was, requests are spaced further apart. Successes undo both, little by little.
"""

import math
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from ssl import SSLCertVerificationError
from typing import NamedTuple

from gpucomp.errors import DataError, HostUnavailableError, UnreadableError, printable
from gpucomp.progress import Notify
from gpucomp.transport.base import Link
from gpucomp.transport.channel import BrokenReplyError, Reply, TransientError

PAUSES: tuple[float, ...] = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 15.0)
"""Seconds for which nothing is sent, after each refusal in a row."""
FAULT_PAUSES: tuple[float, ...] = (0.5, 1.0, 2.0, 4.0)
"""Seconds before each retry, after a fault that may be one file's alone."""
STARTING_SECONDS = 2.5
"""For so long, a host that has never answered may be a server that is restarting."""
MAX_RETRY_AFTER_SECONDS = 120
MOST_RANGES = 32
BUSY = (429, 503)

_FIRST_INTERVAL, _LONGEST_INTERVAL = 0.012, 10.0
_FIRST_PROBATION, _LONGEST_PROBATION = 16, 64
_PROBATION_SECONDS = 5
_TIMED_BYTES = 1 << 16  # a shorter body arrives in one burst, which tells nothing of the rate
_WATCH_SECONDS = 0.2
_GIVEN_UP_SECONDS = 60
_WITNESS_TRIES = 2
_MOST_LOST_FILES = 3


class Turn(NamedTuple):
    """The state of things when a request was let through."""

    others: int
    refusals: int


class Host:
    def __init__(self, name: str) -> None:
        self.name = name
        self.link = Link(0.03, 12.5e6, True, request_bytes=400, part_bytes=115)
        self.has_answered = False
        self.takes_ranges = False
        """Whether it has been seen to."""
        self.most_ranges: int | None = None
        """In one request; None until that has been asked."""
        self.probing = threading.Lock()
        self.witnesses: dict[str, Callable[[], bool]] = {}
        """For a file or two that could be read before, a way to tell if they still can."""
        self.strikes = 0
        """Refusals in a row. Those of requests that were in flight together count once."""
        self.lost_files = 0
        """In a row."""
        self.interval = 0.0
        """The least time between requests."""
        self.last_used = time.monotonic()

        self._changed = threading.Condition()
        self._in_flight = 0
        self._window = math.inf  # the most in flight
        self._next_start = 0.0
        self._refusals = 0
        self._streak = 0  # successes since the last refusal
        self._probation = 1  # successes before one more may be in flight
        self._widen_at, self._widen_by = 0, 0.0  # in successes, and in time
        self._delay = math.inf
        self._is_timed = False
        self._verdict, self._verdict_ends = "", 0.0
        self._remarked: set[str] = set()
        self._started_by = math.inf

    @contextmanager
    def turn(self, is_cancelled: Callable[[], bool], not_before: float = 0) -> Iterator[Turn]:
        """Waits until a request may be sent, which is in flight until the block ends."""
        with self._changed:
            while True:
                now = self.last_used = time.monotonic()
                if now < self._verdict_ends:
                    raise HostUnavailableError(self._verdict)
                wait = max(self._next_start, not_before) - now
                if wait <= 0 and self._in_flight < self._window:
                    break
                if is_cancelled():
                    raise DataError("the transfer was stopped")
                self._changed.wait(min(wait, _WATCH_SECONDS) if wait > 0 else _WATCH_SECONDS)
            self._next_start = now + self.interval
            self._in_flight += 1
            turn = Turn(self._in_flight - 1, self._refusals)
        try:
            yield turn
        finally:
            with self._changed:
                self._in_flight -= 1
                self._changed.notify_all()

    def served(self, turn: Turn, delay: float) -> None:
        with self._changed:
            self.has_answered, self.lost_files = True, 0
            if turn.refusals == self._refusals:
                self.strikes = 0
            self._streak += 1
            self.interval *= max(0.5, 1 - 0.002 * self._streak)
            now = time.monotonic()
            is_due = self._streak >= self._widen_at or now >= self._widen_by
            if is_due and turn.others + 1 >= self._window:
                self._widen_by = now + _PROBATION_SECONDS
                self._window += 1
                self._probation = max(1, self._probation // 2)
                self._widen_at = self._streak + self._probation
            # A busy receiver notices replies late, so the shortest delay is the truest.
            self._delay = min(self._delay * 1.02, delay)
            self.link.round_trip = self._delay + self.interval

    def refused(self, turn: Turn, retry_after: float = 0, may_be_rate: bool = True) -> None:
        with self._changed:
            self._window = min(self._window, max(1, turn.others))
            pause = retry_after
            if turn.refusals == self._refusals:
                if may_be_rate and not turn.others and not self.strikes:
                    slower = self.interval * (2 if self._streak < 8 else 1.25)
                    self.interval = min(max(slower, _FIRST_INTERVAL), _LONGEST_INTERVAL)
                longer = max(4 * self._probation, _FIRST_PROBATION)
                self._probation = min(longer, _LONGEST_PROBATION)
                if self.strikes < len(PAUSES):
                    pause = max(pause, self.interval, jittered(PAUSES[self.strikes]))
                self.strikes += 1
                self._refusals += 1
                self._streak, self._widen_at = 0, self._probation
                self._widen_by = time.monotonic() + pause + _PROBATION_SECONDS
            self._next_start = max(self._next_start, time.monotonic() + pause)

    def failed(self, turn: Turn, reply: Reply, cause: str, earlier_refusals: int) -> Exception:
        """What to raise for a status that may pass."""
        wait = _retry_after(reply.headers.get("retry-after", ""))
        self.has_answered = True
        if wait > MAX_RETRY_AFTER_SECONDS:
            return self.give_up(f"{cause}. Try again in {wait:,.0f} s.", min(wait, 3600))
        if reply.status not in BUSY and wait <= 0:
            return TransientError(cause)
        # A file that is always refused while others are served says nothing about the rate.
        self.refused(turn, wait, may_be_rate=earlier_refusals < 3)
        return TransientError(cause, is_of_host=True, retry_after=wait)

    def failed_to_connect(self, turn: Turn, error: OSError, has_proxy: bool) -> Exception:
        """What to raise. A host that has never answered is far more often wrong than down."""
        if isinstance(error, TimeoutError):
            return BrokenReplyError(error)
        way = " to the proxy, or through it" if has_proxy else ""
        cause = f"cannot connect{way} ({printable(error.strerror or str(error))})"
        if self.has_answered and not isinstance(error, SSLCertVerificationError):
            self.refused(turn, may_be_rate=False)
        elif not (isinstance(error, ConnectionRefusedError) and self._may_be_starting()):
            return UnreadableError(cause)
        return TransientError(cause, is_of_host=True)

    def _may_be_starting(self) -> bool:
        now = time.monotonic()
        self._started_by = min(self._started_by, now + STARTING_SECONDS)
        return now < self._started_by

    def last_error(self, name: str, cause: str) -> Exception:
        """One broken file must not end a run, and a dead host must not be tried for every file."""
        self.lost_files += 1
        if witnesses := [answers for other, answers in self.witnesses.items() if other != name]:
            is_dead = not any(witnesses[0]() for _ in range(_WITNESS_TRIES))
        else:
            is_dead = self.strikes > len(PAUSES) or self.lost_files >= _MOST_LOST_FILES
        return self.give_up(cause, _GIVEN_UP_SECONDS) if is_dead else UnreadableError(cause)

    def give_up(self, cause: str, seconds: float) -> HostUnavailableError:
        """For so long, every request fails at once, and all with the same words."""
        with self._changed:
            if time.monotonic() >= self._verdict_ends:
                self._verdict = f"cannot read from {self.name}: {cause}"
                self._verdict_ends = time.monotonic() + seconds
            self.strikes = self.lost_files = 0
            self._changed.notify_all()
            return HostUnavailableError(self._verdict)

    def measure(self, header_bytes: int, body_bytes: int, seconds: float) -> None:
        link = self.link
        link.request_bytes += round((header_bytes - link.request_bytes) / 4)
        if body_bytes >= _TIMED_BYTES and seconds > 0:
            weight = 0.25 if self._is_timed else 1
            pace = weight * seconds / body_bytes + (1 - weight) / link.bytes_per_second
            link.bytes_per_second, self._is_timed = 1 / pace, True

    def limit_ranges(self, most: int) -> None:
        with self._changed:
            self.most_ranges = max(1, min(most, self.most_ranges or MOST_RANGES))
            self.link.takes_many_ranges = self.most_ranges > 1

    def is_news(self, remark: str) -> bool:
        """What a server does to one file it does to thousands, and once is enough to say so."""
        with self._changed:
            is_new = remark not in self._remarked
            self._remarked.add(remark)
            return is_new


class Retries:
    """What one read of a file has used up."""

    def __init__(self) -> None:
        self.faults = self.refusals = 0
        self.not_before = 0.0

    def prepare(self, failure: TransientError, host: Host, name: str, notify: Notify) -> None:
        """Set the time of the next try, or raise an error if there is to be none."""
        if failure.is_of_host and not host.has_answered:  # it may be starting
            self.not_before = time.monotonic() + _WATCH_SECONDS
            return
        if failure.is_of_host:
            used, pauses = self.refusals, PAUSES
            self.refusals += 1
        else:
            used, pauses = self.faults, FAULT_PAUSES
            self.faults += 1
        if used >= len(pauses) or host.strikes > len(PAUSES):
            cause = f"{failure}, after {len(pauses)} retries. Try again later."
            raise host.last_error(name, cause) from None
        pause = max(failure.retry_after, jittered(pauses[used]))
        self.not_before = time.monotonic() + pause
        if not failure.is_of_host:
            notify(f"{name}: {failure}; retrying in {pause:.1f} s")
        elif host.is_news(str(failure)):
            notify(f"{host.name}: {failure}; retrying more slowly")


def _retry_after(value: str) -> float:
    """Seconds to wait, from a number of seconds or a date (RFC 9110, 10.2.3); 0 from neither."""
    from email.utils import mktime_tz, parsedate_tz

    if value.replace(".", "", 1).isdecimal():
        return float(value[:20])
    with suppress(OverflowError, ValueError):
        if date := parsedate_tz(value):
            return mktime_tz(date) - time.time()
    return 0


def jittered(seconds: float) -> float:
    """Keeps the workers of a batch from all coming back at once."""
    return seconds * random.uniform(0.75, 1.25)
