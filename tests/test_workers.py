"""The pool, with real worker processes. They import this module, so it imports little."""

import os
import signal
import subprocess
import sys
import time

import pytest

from songkin.errors import InputError, SongkinError, UsageError
from songkin.workers import LOOK_AHEAD, InlinePool, LocalPool, watched


def act(order):
    if order == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if order == "hang":
        time.sleep(1000)
    if order == "refuse":
        raise InputError("a.mp3", "is bad")
    if order == "slip":
        return 1 / 0
    if order == "plod":
        for _ in watched(range(60)):
            time.sleep(0.1)
    print("this must not get into the replies")
    return order, os.environ.get("OMP_NUM_THREADS")


@pytest.mark.parametrize("pool", [InlinePool(), LocalPool(2)])
def test_errors_stay_with_their_items(pool):
    results = list(pool.map(act, [1, "refuse", "slip", 2], ordered=True))
    assert [item for item, _ in results] == [1, "refuse", "slip", 2]
    assert (results[0][1][0], results[3][1][0]) == (1, 2)
    assert (results[1][1].source, results[1][1].cause) == ("a.mp3", "is bad")
    assert "ZeroDivisionError" in str(results[2][1])


def test_a_worker_that_dies_or_hangs_costs_one_item():
    results = dict(LocalPool(3).map(act, ["plod", "hang", "die", *range(5)], timeout=5))
    assert "signal 9" in str(results.pop("die"))
    hung = results.pop("hang")
    assert isinstance(hung, SongkinError) and "no progress" in str(hung)
    assert results == {item: (item, "1") for item in ["plod", *range(5)]}


def test_look_ahead_is_bounded_and_closing_stops_the_workers():
    from index_tools import children

    items = iter([0, "hang", *range(10_000)])
    results = LocalPool(2).map(act, items, ordered=True)
    assert next(results)[0] == 0
    assert children()
    results.close()
    assert not children()
    assert next(items) <= 2 * LOOK_AHEAD


def test_workers_exit_when_their_parent_is_killed():
    from index_tools import children, running, wait_until

    code = "import time; from songkin.workers import LocalPool; list(LocalPool(2).map(time.sleep, [999] * 2))"
    with subprocess.Popen([sys.executable, "-c", code]) as parent:
        wait_until(lambda: len(children(parent.pid)) == 2)
        workers = children(parent.pid)
        parent.kill()
    wait_until(lambda: not any(map(running, workers)))


def test_jobs_must_be_positive():
    with pytest.raises(UsageError, match="at least 1"):
        LocalPool(0)
