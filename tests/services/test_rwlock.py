"""Readers share, the writer is alone, and neither can starve the other."""

import random
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, Event

import pytest
from clusters import eventually

from nearflow.services.rwlock import ReadWriteLock


@pytest.fixture
def pool():
    with ThreadPoolExecutor(5) as pool:
        yield pool


def test_readers_share_the_lock(pool):
    lock, together = ReadWriteLock(), Barrier(4, timeout=60)

    def read(_):
        with lock.read():
            return together.wait()

    assert sorted(pool.map(read, range(4))) == [0, 1, 2, 3]


def test_a_waiting_writer_goes_before_later_readers_and_they_before_its_next_write(pool):
    lock, order = ReadWriteLock(), []

    def hold(side, *names):
        for name in names:
            with side():
                order.append(name)

    with lock.read():
        writer = pool.submit(hold, lock.write, "first write", "second write")
        eventually(lambda: lock._writing)
        reader = pool.submit(hold, lock.read, "late read")
        eventually(lambda: lock._queued)
        assert order == []
    assert writer.result() is reader.result() is None
    assert order == ["first write", "late read", "second write"]


@pytest.mark.parametrize("side", ["read", "write"])
def test_an_error_releases_the_lock(pool, side):
    lock = ReadWriteLock()
    with pytest.raises(KeyError), getattr(lock, side)():
        raise KeyError

    def both():
        with lock.read():
            pass
        with lock.write():
            return True

    assert pool.submit(both).result(60)


def test_no_reader_sees_half_a_write(pool):
    lock, pair, done = ReadWriteLock(), [0, 0], Event()

    def read(seed):
        rng, seen = random.Random(seed), set()
        while not done.is_set():
            with lock.read():
                first = pair[0]
                done.wait(rng.random() / 1e4)
                seen.add(first - pair[1])
        return seen

    readers = [pool.submit(read, seed) for seed in range(4)]
    for count in range(300):
        with lock.write():
            pair[0] = count
            done.wait(1e-4)
            pair[1] = count
    done.set()
    assert set().union(*(reader.result() for reader in readers)) == {0}
