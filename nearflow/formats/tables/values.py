"""From the cells of any format to checked edges: weights, times, the period and bad rows."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.tables.numbers import Parsed, decimal_mark_of, parse_numbers
from nearflow.formats.tables.period import Period
from nearflow.formats.tables.table import (
    NULLS,
    Cells,
    Fault,
    Note,
    Table,
    counted,
    rows_where,
    sample,
    shown,
)
from nearflow.formats.tables.times import TimeParser, is_ambiguous, look_like_days, order_of
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

_DAY = r"^\s*(?P<day>[0-9]{1,2}[-/. ]+[0-9]{1,2}[-/., ]+[0-9]{2,4})"


class ValueParser:
    """Turns cells into edges. The first weights and times settle how the rest are spelled."""

    def __init__(self, table: Table, options: ReadOptions, note: Note) -> None:
        self._options, self._note, self._unit = options, note, table.unit
        self._period = Period(options)
        self._needs_times = bool(self._period.flags) or not table.roles.is_time_guessed
        self._decimal_mark: str | None = options.decimal_mark
        self._times: TimeParser | None = None
        self._is_settled = self._has_times = False
        self._remarks = Counter[str]()
        """The number of rows for each sentence, in which it replaces `{}`."""

    def batches(self, rows: Iterable[Cells]) -> Iterator[EdgeBatch]:
        """Yield the good rows. A bad one raises BadInput, unless the options say to skip it."""
        skipped, first_fault, is_shown = 0, "", False
        for cells in rows:
            batch, faults = self._convert(cells)
            if faults and not first_fault:
                first_fault = "{} {}: {}".format(self._unit, *min(faults))
                if not self._options.skip_bad_rows:
                    advice = "; --skip-bad-rows leaves out such rows"
                    raise BadInput(first_fault + advice * first_fault.endswith(" is empty"))
            skipped += len(faults)
            if len(batch) and not is_shown:
                self._note(f"the first edge is {_first_edge(batch)}")
                is_shown = True
            yield batch
        for sentence, count in (+self._remarks).items():
            self._note(sentence.format(counted(count, "row")))
        if skipped:
            self._note(f"skipped {counted(skipped, 'bad row')}; the first is {first_fault}")

    def _convert(self, cells: Cells) -> tuple[EdgeBatch, list[Fault]]:
        """Return the good rows of the period, and a fault for each of its other rows."""
        if len(cells.lines) and not self._is_settled:
            self._settle(cells)
        (times, bad_times), (weights, bad_weights) = self._time(cells), self._weight(cells)
        batch = EdgeBatch(
            cells.users, cells.items, weights, times, cells.user_tags, cells.item_tags
        )
        reasons = {row: f"time {reason}" for row, reason in bad_times.items()}
        reasons |= {row: f"weight {reason}" for row, reason in bad_weights.items()}
        reasons.update(batch.faults())
        is_dropped = np.zeros(len(batch), bool)
        if self._period.flags:
            is_dropped = self._period.excludes(times)
            self._remarks[f"skipped {{}} outside {self._period.flags}"] += int(is_dropped.sum())
            reasons = {row: reason for row, reason in reasons.items() if not is_dropped[row]}
        is_dropped[list(reasons)] = True
        if is_dropped.any():
            batch = batch[np.flatnonzero(~is_dropped)]
        return batch, [*cells.faults, *(Fault(cells.lines[r], why) for r, why in reasons.items())]

    def _time(self, cells: Cells) -> Parsed:
        times, refused = np.full(len(cells.lines), np.nan), dict[int, str]()
        if cells.times is not None and self._times is not None:
            times, refused = self._times.parse(cells.times)
            times[list(refused)] = np.nan
        if not self._needs_times:
            self._remarks["the time cannot be read in {}, and is left out"] += len(refused)
            return times, {}
        if (flags := self._period.flags) and len(times):
            missing = np.flatnonzero(np.isnan(times)).tolist()
            self._has_times |= len(missing) - len(refused) < len(times)
            if not self._has_times:
                raise BadInput(f"the rows have no times for {flags} to go by; see --time-column")
            refused = dict.fromkeys(missing, f"is needed for {flags}, but is empty") | refused
        return times, refused

    def _weight(self, cells: Cells) -> Parsed:
        """A weight that is null or empty is 1, like one that is not there at all."""
        column = cells.weights
        if column is None:
            return np.ones(len(cells.lines)), {}
        weights, refused = parse_numbers(column, self._decimal_mark)
        if not refused and not column.null_count:
            return weights, {}
        is_null = np.asarray(column.is_null())
        if column.type == pa.string():
            is_null = rows_where(column, lambda text: text.strip() in NULLS)
        weights[is_null] = 1
        self._remarks["the weight is empty in {}, and is taken as 1"] += int(is_null.sum())
        return weights, {row: reason for row, reason in refused.items() if not is_null[row]}

    def _settle(self, cells: Cells) -> None:
        self._is_settled = True
        times = sample(cells.times)
        self._decimal_mark = self._decimal_mark or decimal_mark_of(sample(cells.weights) + times)
        order = self._options.date_order or order_of(times)
        if order is None and (unclear := next(filter(is_ambiguous, times), None)):
            order = order_of(_days(cells.times))
            if order is None and not self._needs_times:
                self._note(
                    f"the times are not read, since {shown(unclear)} is ambiguous; "
                    "set --date-order to dmy or mdy"
                )
                return
        self._times = TimeParser(times, order, self._decimal_mark)
        if look_like_days(times):
            self._note(
                f"times such as {times[0]} are read as seconds; "
                "if they are a spreadsheet's dates, save that column in a date format"
            )


def _days(times: pa.StringArray) -> list[str]:
    """Return the distinct days. A busy log may take many rows to reach the 13th of a month."""
    days = pc.extract_regex(times, _DAY).drop_null().field("day")
    return list(days.unique().to_pylist())


def _first_edge(batch: EdgeBatch) -> str:
    user, item, time = batch.users[0].as_py(), batch.items[0].as_py(), float(batch.times[0])
    when = "no time" if np.isnan(time) else f"time {time:.15g}"
    if time >= 1e8:
        with suppress(ValueError, OverflowError, OSError):
            when = f"time {datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}"
    return f"user {shown(user)}, item {shown(item)}, weight {batch.weights[0]:g}, {when}"
