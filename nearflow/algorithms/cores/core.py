"""A core matrix together with the block that it inverts, and the choice of FSU or BB_LIN."""

import numpy as np

from nearflow.algorithms.cores.bb_lin import bb_lin
from nearflow.algorithms.cores.block import Block
from nearflow.algorithms.cores.fsu import fsu
from nearflow.graph.kernel import brief_kernel, kernel
from nearflow.schemas.arrays import Floats, Nodes

# FSU loses about as many digits as a member's degree has swung by since BB_LIN.
MOST_SWING = 1e5

# A score is an entry of the core times a degree, so between members of very different degrees,
# FSU's rounding can outgrow the entry. It can also when all degrees have grown far since it was
# made, as under a half-life. Such a core is checked at each step.
SAFE_SPREAD = 1e7
MOST_DRIFT = 1e-9  # of the scores from any one member, added up


class Core:
    """Not safe for two threads at once."""

    def __init__(self, block: Block, damping: float) -> None:
        self.block = block
        self.matrix = bb_lin(block, damping)
        self.has_drifted = False
        """The matrix is no longer to be trusted, and only BB_LIN can replace it."""
        self._damping = damping
        self._peaks = degrees = block.member_degrees
        self._lowest = float(degrees.min(where=degrees > 0, initial=np.inf))

    def follow(self, block: Block, named: Nodes) -> bool:
        """Catch up by FSU with a block in which the `named` bridges were written.

        Return False if BB_LIN is better. Then nothing has changed, unless the core `has_drifted`.
        """
        before, after = self.block.member_degrees, block.member_degrees
        peaks, swing, lowest, highest = _swing(self._peaks, before, after)
        if swing > MOST_SWING or self.has_drifted:
            return False
        matrix = fsu(self.matrix, self.block, block, named, self._damping)
        if matrix is None:
            return False
        self.matrix, self.block, self._peaks = matrix, block, peaks
        self._lowest = min(self._lowest, lowest)
        is_at_risk = highest > SAFE_SPREAD * self._lowest
        self.has_drifted = is_at_risk and _has_drifted(matrix, block, self._damping**2)
        return not self.has_drifted

    def solve(self, vector: Floats) -> Floats:
        """Return `matrix @ vector`, reading one row for each entry that is not zero."""
        return _combine_rows(self.matrix, vector)


@brief_kernel
def _swing(peaks: Floats, before: Floats, after: Floats) -> tuple[Floats, float, float, float]:
    """Return each member's highest degree since BB_LIN, the most that any lies below it, and the
    lowest and the highest degree now."""
    new_peaks, swing, highest, lowest = after.copy(), 1.0, 0.0, np.inf
    for degree in after:
        if degree > 0:
            highest, lowest = max(highest, degree), min(lowest, degree)
    for slot in range(len(before)):
        peak = max(peaks[slot], after[slot])
        for degree in (before[slot], after[slot]):
            if degree > 0:
                swing = max(swing, peak / degree)
        new_peaks[slot] = peak if after[slot] > 0 else 0
    return new_peaks, swing, lowest, highest


@kernel
def _has_drifted(matrix: Floats, block: Block, damping_squared: float) -> bool:
    """Check that every walk ends somewhere: core · (K · 1) = 1. O(L² + edges)."""
    degrees = block.member_degrees
    ends = degrees.copy()
    for row, degree in enumerate(block.bridge_degrees):
        first, end = block.offsets[row], block.offsets[row + 1]
        returning = damping_squared * block.weights[first:end].sum() / degree
        for edge in range(first, end):
            ends[block.slots[edge]] -= returning * block.weights[edge]
    return not (np.abs(matrix @ ends - 1)[degrees > 0] <= MOST_DRIFT).all()


@brief_kernel
def _combine_rows(matrix: Floats, factors: Floats) -> Floats:
    total = np.zeros(len(matrix))
    for slot, factor in enumerate(factors):
        if factor != 0:
            row = matrix[slot]
            for at in range(len(total)):
                total[at] += factor * row[at]
    return total
