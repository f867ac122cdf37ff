"""Background work gives way to queries and writes when the cores are all taken."""

import os
import sys
from contextlib import suppress

NICENESS = 8  # That leaves it a seventh of a core that it shares.


def give_way() -> None:
    """Lower the priority of this thread and its future children. Only Linux has one by thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(NICENESS)
