"""Choose the restart and the discount with the best recall on a validation split.

Recall has one broad peak in the two, so the search climbs a grid along one of them at a time. A
discount is kept only if it beats having none by more than chance would.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from nearflow.analysis.evaluation import Marks
from nearflow.schemas.arrays import Floats

RESTARTS = 0.05, 0.15, 0.3, 0.5, 0.7, 0.85
DISCOUNTS = 0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0
STANDARD_ERRORS = 2.0

# Users times edges that one trial may cost. On a large graph, a sample of the users is asked.
TRIAL_WORK = 5e9
FEWEST_USERS = 500


class Choice(NamedTuple):
    restart: float
    discount: float


def users_to_ask(edges: int) -> int:
    return max(int(TRIAL_WORK / edges), FEWEST_USERS)


class Tuner:
    def __init__(
        self,
        measure: Callable[[Choice], Marks],
        restarts: Sequence[float] = RESTARTS,
        discounts: Sequence[float] = DISCOUNTS,
    ) -> None:
        self._measure, self._grids = measure, {"restart": restarts, "discount": discounts}
        self.trials: dict[Choice, Marks] = {}

    def tune(self, restart: float) -> Choice:
        """Start from the grid's nearest restart, and its least discount."""
        nearest = min(self._grids["restart"], key=lambda each: abs(each - restart))
        plain = best = self._climb(Choice(nearest, self._grids["discount"][0]), "restart")
        while (better := self._climb(self._climb(best, "discount"), "restart")) != best:
            best = better
        return best if _is_clear(self._recalls(best) - self._recalls(plain)) else plain

    def _climb(self, best: Choice, axis: str) -> Choice:
        """Go each way along one axis, until two steps in a row bring nothing."""
        grid = self._grids[axis]
        start = grid.index(getattr(best, axis))
        for way in (grid[start + 1 :], grid[:start][::-1]):
            misses = 0
            for value in way:
                tried = best._replace(**{axis: value})
                if self._recalls(best).mean() < self._recalls(tried).mean():
                    best, misses = tried, 0
                elif (misses := misses + 1) == 2:
                    break
            if getattr(best, axis) != grid[start]:
                break
        return best

    def _recalls(self, choice: Choice) -> Floats:
        if choice not in self.trials:
            self.trials[choice] = self._measure(choice)
        return self.trials[choice].recall


def _is_clear(gains: Floats) -> bool:
    """Say whether the users' gains are above 0 by a paired test."""
    return len(gains) > 1 and gains.mean() > STANDARD_ERRORS * gains.std(ddof=1) / len(gains) ** 0.5
