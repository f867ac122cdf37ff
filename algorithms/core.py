"""A core matrix together with the block that it inverts, and the choice of FSU or BB_LIN."""

import numpy as np

from ..graph.block import Block
from ..graph.kernel import kernel
from ..schemas.arrays import Floats, Nodes
from .bb_lin import bb_lin
from .fsu import difference, fsu

# FSU loses about as many digits as a member's degree has swung by since BB_LIN.
MOST_SWING = 1e5


class Core:
    """Not safe for two threads at once."""

    def __init__(self, block: Block, damping: float) -> None:
        self.block = block
        self.matrix = bb_lin(block, damping)
        self._damping = damping
        self._peaks = block.member_degrees

    def follow(self, block: Block, named: Nodes) -> bool:
        """Catch up by FSU with a block in which the `named` bridges were written.

        Or change nothing, and return False, if BB_LIN is better.
        """
        change = difference(self.block, block, named)
        added = np.zeros(len(block.members) - len(self._peaks))
        before = np.concatenate([self.block.member_degrees, added])
        after = block.member_degrees
        peaks = np.maximum(np.concatenate([self._peaks, added]), after)
        lowest = np.minimum(
            np.where(before > 0, before, np.inf), np.where(after > 0, after, np.inf)
        )
        if not change.pays_off() or np.any(peaks > MOST_SWING * lowest):
            return False
        self.matrix = fsu(self.matrix, self.block, block, change, self._damping)
        self.block, self._peaks = block, np.where(after > 0, peaks, 0)
        return True

    def solve(self, vector: Floats) -> Floats:
        """Return `matrix @ vector`, reading one row for each entry that is not zero."""
        return _combine_rows(self.matrix, vector)


@kernel
def _combine_rows(matrix: Floats, factors: Floats) -> Floats:
    total = np.zeros(len(matrix))
    for slot, factor in enumerate(factors):
        if factor != 0:
            row = matrix[slot]
            for at in range(len(total)):
                total[at] += factor * row[at]
    return total
