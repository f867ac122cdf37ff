"""Work on the next few inputs in other threads, while the caller is busy with this one."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

Input = TypeVar("Input")
Output = TypeVar("Output")

THREADS = 2
AHEAD = 3


def prefetched(
    work: Callable[[Input], Output], inputs: Iterable[Input]
) -> Iterator[tuple[Input, Output]]:
    """Yield each input with its output. Outputs and errors come as they would one at a time.

    The inputs must not wait for anything, as those from a pipe may: that would hold back others.
    """
    begun: deque[tuple[Input, Future[Output]]] = deque()
    rest, failure = iter(inputs), None
    with ThreadPoolExecutor(THREADS, "nearflow-read") as pool:
        while True:
            try:
                for each in islice(rest, AHEAD - len(begun)):
                    begun.append((each, pool.submit(work, each)))
            except Exception as error:
                rest, failure = iter(()), error
            if not begun:
                break
            each, output = begun.popleft()
            yield each, output.result()
    if failure:
        raise failure
