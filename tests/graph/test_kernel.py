import os
import sys
from threading import Barrier

import pytest

from nearflow.graph.kernel import CORES, in_parallel


def test_outcomes_come_in_the_order_of_their_tasks():
    assert in_parallel(lambda n: n * n, range(50)) == [n * n for n in range(50)]


@pytest.mark.skipif(sys.platform != "linux" or CORES < 2, reason="needs Linux and two cores")
def test_a_helper_keeps_off_one_core_and_the_caller_keeps_them_all():
    cores, together = os.sched_getaffinity(0), Barrier(2)

    def allowed(_):
        together.wait(30)
        return os.sched_getaffinity(0)

    callers, helpers = in_parallel(allowed, range(2))
    assert callers == cores
    assert len(cores - helpers) == 1
