import threading

import pytest

from nearflow.formats.files.prefetch import AHEAD, prefetched


def numbers(count, drawn):
    for number in range(count):
        drawn.append(number)
        yield number
    raise EOFError


@pytest.mark.parametrize("count", [0, 1, AHEAD, 20])
def test_an_error_among_the_inputs_waits_for_those_before_it(count):
    seen = []
    with pytest.raises(EOFError):
        seen.extend(prefetched(str, numbers(count, [])))
    assert seen == [(number, str(number)) for number in range(count)]


def test_it_reads_only_a_little_ahead_and_its_threads_end_with_it():
    drawn, threads = [], set(threading.enumerate())
    outputs = prefetched(str, numbers(100, drawn))
    next(outputs)
    outputs.close()
    assert len(drawn) == AHEAD
    assert set(threading.enumerate()) <= threads
