import threading

import pytest

from ldfenv.support.cores import spread, using_cores


@pytest.mark.parametrize(
    ("cores", "options", "here"),
    [(1, {}, True), (2, {"parallel": False}, True), (2, {}, False), (1, {"in_order": False}, False)],
)
def test_which_work_stays_on_the_thread_that_must_hear_ctrl_c(cores, options, here):
    with using_cores(cores):
        threads = set(spread(lambda _: threading.current_thread(), range(3), **options))
    assert (threading.current_thread() in threads) == here
