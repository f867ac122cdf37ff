"""Run a kernel over every root on all cores, and add up its 128-bit sums."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from nearflow.algorithms.motifs.instructions import new_sums, read_sums
from nearflow.algorithms.motifs.ranked import Ranked
from nearflow.graph.kernel import CORES, in_parallel

_ARCS_PER_HAND = 8192
_MOST_HANDS = 512


class Tally(NamedTuple):
    """One pass over a graph. `progress` is called on the caller's thread, and may raise to stop."""

    graph: Ranked
    progress: Callable[[float], None]

    def sums(
        self, count: int, visit: Callable[..., None], equip: Callable[[], tuple[Any, ...]]
    ) -> list[int]:
        """Call `visit(graph, roots, sums, *equip())`, equipping each thread once.

        Roots are dealt like cards, so that hands cost about the same, and a thread takes the next
        hand when it is free. The hands with the largest hubs go first.
        """
        dealt = min(1 + len(self.graph.neighbours) // _ARCS_PER_HAND, _MOST_HANDS)
        hands = deque(range(dealt))

        def work(thread: int) -> list[int]:
            sums, equipment = new_sums(count), equip()
            try:
                while (hand := _take(hands)) is not None:
                    roots = np.arange(len(self.graph.degrees) - 1 - hand, -1, -dealt)
                    visit(self.graph, roots, sums, *equipment)
                    if thread == 0:
                        self.progress(hand / dealt)
            finally:
                hands.clear()
            return read_sums(sums)

        by_thread = in_parallel(work, range(min(CORES, dealt)))
        return [sum(parts) for parts in zip(*by_thread, strict=True)]


def _take(hands: deque[int]) -> int | None:
    with suppress(IndexError):
        return hands.popleft()
    return None
