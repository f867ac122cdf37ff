"""Partitions are merged by time, in their own order, and none holds the others up for good."""

import numpy as np
import pytest

from nearflow.operators.merge import Queue, merge_order, steadied


def queue(times, due=None, has_backlog=False):
    times = np.array(times, float)
    return Queue(
        steadied(times, np.full(len(times), 1e9)), len(times) if due is None else due, has_backlog
    )


@pytest.mark.parametrize("seed", range(20))
def test_sorted_partitions_come_out_sorted_however_they_are_fetched(seed):
    rng = np.random.default_rng(seed)
    unread = [sorted(rng.integers(100, size=rng.integers(60))) for _ in range(4)]
    expected, held, merged = sorted(t for times in unread for t in times), [[], [], [], []], []
    while len(merged) < len(expected):
        at, count = rng.integers(4), rng.integers(1, 15)
        held[at], unread[at] = held[at] + unread[at][:count], unread[at][count:]
        queues = [
            queue(times, has_backlog=bool(rest)) for times, rest in zip(held, unread, strict=True)
        ]
        merged += [held[owner].pop(0) for owner in merge_order(queues)]
    assert merged == expected


def test_an_idle_partition_holds_nothing_back_and_one_with_a_backlog_does():
    assert merge_order([queue([1, 5]), queue([])]).tolist() == [0, 0]
    assert merge_order([queue([1, 5]), queue([], has_backlog=True)]).tolist() == []
    assert merge_order([queue([1, 5]), queue([3], has_backlog=True)]).tolist() == [0, 1]


def test_a_record_that_has_waited_takes_the_earlier_ones_with_it():
    assert merge_order([queue([5, 6], due=0), queue([1, 9], due=0)]).tolist() == []
    assert merge_order([queue([5, 6], due=1), queue([1, 9], due=0)]).tolist() == [1, 0]


@pytest.mark.parametrize("wrong", [1e8, 0, np.nan])
def test_a_few_wrong_times_do_not_hold_up_their_partition(wrong):
    evens, odds = np.arange(10.0, 110, 2), np.arange(11.0, 110, 2)
    evens[20:23] = wrong
    order = merge_order([queue(evens), queue(odds)])
    assert np.abs(np.cumsum(2 * order - 1)).max() <= 7
