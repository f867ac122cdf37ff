"""Change epochs under a stream without a gap in which writes reach no core matrix.

Building every core matrix takes seconds. So the next epoch is built beside the one that serves,
gets the same batches, and takes over once it has caught up. Both are in memory meanwhile.
"""

from functools import partial

from nearflow.graph.view import Mapping
from nearflow.services.core_updater import one_blas_thread
from nearflow.services.embedded.writer import Writer

LOADS = 8  # partitions between two writes
CATCH_UPS = 2  # Each pass over the new cores is shorter than the last, and so leaves less behind.


def overlap(writer: Writer, plan: Mapping) -> int | None:
    """Return the new epoch's number; or None if there is no room, or a bulk load has begun."""
    if (prepared := writer.call(partial(writer.prepare_overlap, plan)).result()) is None:
        return None
    (epoch, subgraph), is_ready = prepared, False
    try:
        with one_blas_thread():
            while loaded := writer.call(partial(writer.load_coming, epoch, LOADS)).result():
                for partition in loaded:
                    subgraph.settle(partition)
            for _ in range(CATCH_UPS):
                for partition in sorted(subgraph.behind()):
                    subgraph.settle(partition)
        is_ready = True
    finally:
        number = writer.call(partial(writer.end_overlap, epoch, is_ready)).result()
    return number
