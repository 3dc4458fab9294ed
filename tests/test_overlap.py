"""A stage on a second thread behaves like map()."""

import itertools
import threading

import pytest

from gpucomp.threads import overlapped


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("count", [0, 32, 33, 200])
def test_calls_and_results_keep_their_order(threads, count):
    calls = []

    def stage(item):
        calls.append((item, threading.get_ident()))
        return -item

    assert list(overlapped(stage, range(count), threads)) == [-item for item in range(count)]
    assert [item for item, _ in calls] == list(range(count))
    assert len({thread for _, thread in calls}) <= threads


def test_an_error_reaches_the_caller_and_ends_the_thread():
    before = set(threading.enumerate())  # other tests' threads may end meanwhile
    with pytest.raises(ZeroDivisionError):
        list(overlapped(lambda item: 1 / (item - 100), itertools.count(), threads=2))
    assert set(threading.enumerate()) <= before
