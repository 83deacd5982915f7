"""Work spread over threads."""

import threading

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
