import threading

import pytest

from gpucomp.threads import in_order, in_pool


def test_jobs_overlap_and_their_results_keep_their_order():
    second_done = threading.Event()

    def first(progress):
        return second_done.wait(30)

    def second(progress):
        second_done.set()
        return "second"

    assert list(in_order([first, second, lambda progress: 3], 2)) == [True, "second", 3]


def test_an_error_comes_in_its_turn_and_stops_the_jobs_that_are_running():
    started, ended = threading.Event(), threading.Event()

    def failing(progress):
        started.wait(30)
        raise KeyError

    def endless(progress):
        started.set()
        try:
            while not ended.wait(0.001):
                progress("working", 0)
        finally:
            ended.set()

    with pytest.raises(KeyError):
        list(in_order([failing, endless], 2))
    assert ended.wait(30)


def test_a_pool_draws_only_so_far_ahead_and_leaves_no_thread():
    drawn, before = [], set(threading.enumerate())
    results = in_pool(abs, (drawn.append(n) or -n for n in range(1000)), 2, in_flight=5)
    assert [next(results) for _ in range(3)] == [0, 1, 2]
    results.close()
    assert len(drawn) == 8
    assert set(threading.enumerate()) <= before
