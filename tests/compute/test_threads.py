"""Work spread over threads."""

import threading
import time

import pytest

from ldmm.compute import threads


def test_threads_keep_order_and_pass_errors_on():
    with threads.using(3):
        assert threads.each(abs, range(-50, 0)) == list(range(50, 0, -1))
        with pytest.raises(ZeroDivisionError):
            threads.each(lambda n: 1 / n, range(-20, 20))


@pytest.mark.parametrize("count", [1, 2])
def test_work_that_is_begun_runs_beside_the_caller_if_there_are_threads(count):
    with threads.using(count):
        worker = threads.begin(threading.get_ident)
        assert (worker() == threading.get_ident()) == (count == 1)


@pytest.mark.parametrize(("count", "workers"), [(2, 2), (4, 2), (3, 1)])
def test_no_more_tiles_or_threads_are_at_work_than_allowed(count, workers):
    tiles, pieces = threading.Semaphore(workers), threading.Semaphore(count)

    def piece(number):
        assert pieces.acquire(blocking=False)
        time.sleep(0.001)
        pieces.release()
        return number

    def tile(number):
        assert tiles.acquire(blocking=False)
        total = sum(threads.stream(piece, range(number)))
        tiles.release()
        return total

    with threads.using(count):
        totals = list(threads.across(tile, range(12), workers))
    assert totals == [sum(range(number)) for number in range(12)]
