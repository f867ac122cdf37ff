"""Apply the rows of a bulk replay on a thread of their own, while the next ones are logged.

The rows that gather meanwhile make one step. A step rewrites the long rows of the busiest nodes
however few edges it brings them, so on a large graph few large steps are quicker than many small.
"""

from collections.abc import Callable
from threading import Condition, Thread

from nearflow.graph.admission import STEP_ROWS, regrouped
from nearflow.graph.view import Step, View

EDGES_A_ROW = 128  # A step may have a row for every so many edges of the graph.


class Backlog:
    """For one caller. `apply` must not raise."""

    def __init__(self, view: View, apply: Callable[[list[Step]], None]) -> None:
        self._view, self._apply = view, apply
        self._steps: list[Step] = []
        self._changed, self._is_applying = Condition(), False
        self._position = 0

    @property
    def position(self) -> int:
        """The view's, once all has been applied."""
        return max(self._position, self._view.position)

    def add(self, steps: list[Step]) -> None:
        """Return once there is room for more."""
        with self._changed:
            self._steps += steps
            self._position = steps[-1].position if steps else self._position
            if not self._is_applying:
                self._is_applying = True
                Thread(target=self._run, name="nearflow-bulk").start()
            self._changed.wait_for(lambda: self._rows() < self._most_rows())

    def finish(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._is_applying)

    def _rows(self) -> int:
        return sum(step.rows for step in self._steps)

    def _most_rows(self) -> int:
        return max(STEP_ROWS, self._view.graph.edge_count() // EDGES_A_ROW)

    def _run(self) -> None:
        while steps := self._take():
            self._apply(list(regrouped(steps, 2 * self._most_rows())))

    def _take(self) -> list[Step]:
        with self._changed:
            steps, self._steps = self._steps, []
            self._is_applying = bool(steps)
            self._changed.notify_all()
        return steps
