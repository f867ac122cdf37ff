"""The one write path: from the records of a log to the steps that change a view.

The embedded writer, Split on Kafka and every replica call `admit` on what was logged, and then
apply its steps in order. Nothing here reads a clock, so the view is a function of the log.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from nearflow.graph.idempotency import IdempotencyStore
from nearflow.graph.view import Step, View
from nearflow.schemas.answers import Receipt
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import Conflict
from nearflow.schemas.records import Keyed, Logged, Write, accepted_in

STEP_ROWS = 2**17  # The most rows in one step, which bounds how long a query waits for it.


class Admitted(NamedTuple):
    steps: list[Step]
    outcomes: list[Receipt | Conflict]  # by record


def admit(
    view: View, records: Sequence[Logged], end: int | None = None, start: int | None = None
) -> Admitted:
    """Note the records' keys and pieces, and return the steps for what was not counted before.

    The position rises by one for each such row and for each other record, unless the log has
    positions of its own and says that these records `end` at one. It rises from `start`, if the
    view has yet to apply some earlier steps.
    """
    position = view.position if start is None else start
    steps: list[Step] = []
    outcomes: list[Receipt | Conflict] = []
    for logged in records:
        try:
            step, receipt = _admit_one(view.idempotency, logged, position)
        except Conflict as conflict:
            outcomes.append(conflict)
            continue
        outcomes.append(receipt)
        if step:
            steps.append(step)
            position = step.position
    steps = list(regrouped(steps, STEP_ROWS))
    if end is not None:
        steps = [step._replace(position=end) for step in steps] or [Step(EdgeBatch.of([], []), end)]
    return Admitted(steps, outcomes)


def _admit_one(
    idempotency: IdempotencyStore, logged: Logged, position: int
) -> tuple[Step | None, Receipt]:
    record = logged.record
    if isinstance(record, Keyed) and (first := idempotency.receipt(record)):
        return None, first
    if isinstance(record, Write):
        rows, new = len(record.batch), len(idempotency.uncounted(record))
        receipt = Receipt(rows, logged.position or position + new)
        arrivals = np.broadcast_to(logged.arrivals, rows)[rows - new :]
        return Step(idempotency.admit(record, receipt.position), position + new, arrivals), receipt
    receipt = Receipt(accepted_in(record), logged.position or position + 1)
    if isinstance(record, Keyed):
        idempotency.remember(record, receipt.position)
    return Step(record, position + 1, logged.arrivals), receipt


def regrouped(steps: list[Step], most_rows: int) -> Iterator[Step]:
    """Join neighbouring batches, so that small ones share the cost, and cut up large ones."""
    for are_rows, group in groupby(steps, lambda step: isinstance(step.change, EdgeBatch)):
        run = list(group)
        if not are_rows:
            yield from run
            continue
        batch = EdgeBatch.join([step.change for step in run if isinstance(step.change, EdgeBatch)])
        arrivals, before = np.concatenate([s.arrivals for s in run]), run[-1].position - len(batch)
        for start in range(0, len(batch), most_rows):
            rows = slice(start, min(start + most_rows, len(batch)))
            yield Step(batch[rows], before + rows.stop, arrivals[rows])
