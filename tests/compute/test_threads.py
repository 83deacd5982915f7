"""Work spread over threads."""

import pytest

from ldmm.compute import threads


def test_threads_keep_order_and_pass_errors_on():
    with threads.using(3):
        assert threads.each(abs, range(-50, 0)) == list(range(50, 0, -1))
        with pytest.raises(ZeroDivisionError):
            threads.each(lambda n: 1 / n, range(-20, 20))
