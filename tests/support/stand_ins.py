"""What a stand-in for a runtime needs besides its own `top`."""

from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property


class TopTogether:
    """Answers on two threads, and drops what is cancelled, as the shared sweeps do."""

    @cached_property
    def _threads(self):
        return ThreadPoolExecutor(2)

    def top_together(self, queries):
        def work():
            answers = [self.top(query) for query in queries if not future.cancelled()]
            with suppress(InvalidStateError):
                future.set_result(answers)

        future = Future()
        if queries:
            self._threads.submit(work)
        else:
            future.set_result([])
        return future
