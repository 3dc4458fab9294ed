import operator
import subprocess
import sys
import threading

import pytest

from gpucomp.threads import as_they_end, in_order, in_pool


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


def test_a_slow_job_holds_up_no_later_result():
    others_seen = threading.Event()
    jobs = [lambda progress: others_seen.wait(30), *[lambda progress: "quick"] * 5]
    results = as_they_end(((job, 0) for job in jobs), 2, 0, others_seen.set)
    assert [next(results) for _ in range(5)] == ["quick"] * 5
    others_seen.set()
    assert list(results) == [True]


def test_a_job_starts_only_if_it_fits_the_room_or_is_alone():
    weights, taken = [4, 4, 4, 30, 1, 9, 1], []

    def job(number):
        """It tells how many results had been taken when it ran."""
        return lambda progress: (number, len(taken))

    for result in as_they_end(((job(n), w) for n, w in enumerate(weights)), 9, 10, list):
        taken.append(result)
    ended_before = [count for _, count in sorted(taken)]
    assert all(map(operator.ge, ended_before, [0, 0, 1, 3, 4, 4, 5]))
    assert len(taken) == len(weights)


def test_leaving_early_wakes_the_jobs_that_wait():
    woken, ended = threading.Event(), threading.Event()
    jobs = [lambda progress: woken.wait(30) and ended.set(), lambda progress: 1]
    results = as_they_end(((job, 0) for job in jobs), 2, 0, woken.set)
    assert next(results) == 1
    results.close()
    assert ended.wait(30)


def test_results_come_before_a_failure_to_draw_the_next_job():
    results = in_pool(abs, (-6 // n for n in [1, 2, 0]), 2)
    assert [next(results), next(results)] == [6, 3]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_pools_calls_are_not_cut_off_at_exit():
    script = (
        "import threading, time\n"
        "from gpucomp.threads import in_pool\n"
        "begun = threading.Event()\n"
        "def slow():\n"
        "    begun.set(), time.sleep(0.2), print('finished')\n"
        "results = in_pool(lambda call: call(), [begun.wait, slow], 2)\n"
        "next(results)\n"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert (ran.stdout, ran.stderr) == ("finished\n", "")
