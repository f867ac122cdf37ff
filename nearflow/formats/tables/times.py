"""Times as people write them, turned into Unix seconds. A time without a zone is in UTC."""

import calendar
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.tables.numbers import Parsed, as_floats, is_number, parse_each, parse_number
from nearflow.formats.tables.table import NULLS, shown
from nearflow.schemas.arrays import Floats
from nearflow.schemas.reading import DateOrder

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{1,4}|[a-z]{3,9})[-/. 年]+(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., 月]+(\d{1,4})日?"
    r"(?:[t, :]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?)?"
)
_PACKED_DAY = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_PACKED_SECONDS = 19e12, 21e12  # 20240301100000, as MediaWiki stores a time
_SPREADSHEET_DAY = re.compile(r"[34]\d{4}(?:[.,]\d+)?")  # 1982 to 2036
# Go prints `2024-03-25 12:00:00.123456789 +0100 CET m=+0.5`. Arrow reads this pattern too.
_GO = r"^(\d{4}-\d\d-\d\d [\d:]{8}(?:\.\d{1,6})?)\d* ([+-]\d{4}) [\w+-]+(?: m=\S+)?$"
# C's ctime, git and Twitter put the year after the hour: `Mon Mar 25 12:00:00 +0100 2024`.
_YEAR_LAST = re.compile(r"^(\w+ \w+ \d\d?) ([\d:]{8}(?: utc| gmt)?(?: [+-]\d{4})?) (\d{4})\b")
_ZONE_NAME = re.compile(r"(?<=[+-]\d{4}) \(.*\)$")
_ISO_TYPES = pa.timestamp("us", "UTC"), pa.timestamp("us")


class TimeParser:
    """Reads the times of one file, in the spelling that its first rows show."""

    def __init__(
        self, sample: Sequence[str], order: DateOrder | None, decimal_mark: str | None
    ) -> None:
        self._order = order or order_of(sample)
        self._decimal_mark = decimal_mark
        self._packed_days = bool(sample) and all(
            _PACKED_DAY.fullmatch(text.removesuffix(".0")) for text in sample
        )

    def parse(self, column: pa.Array) -> Parsed:
        """Parse a column. An empty cell has no time, which is NaN."""
        if column.type == pa.string():
            column = pc.if_else(pc.equal(column, ""), None, column)
        seconds = None if self._packed_days else _parse_uniform(column)
        if seconds is not None:
            return seconds, {}
        if column.type != pa.string():
            column = pc.replace_substring_regex(
                pa.array([repr(time) for time in column.to_pylist()]), r"\.0$|^None$", ""
            )
        return parse_each(column, self.parse_text)

    def parse_text(self, text: str) -> float:
        text = text.strip()
        if text in NULLS:
            return math.nan
        if not is_number(text):
            return _parse_date(text, self._order)
        number = parse_number(text, self._decimal_mark)
        digits = f"{number:.0f}"  # pandas adds `.0`, and a spreadsheet may group the digits.
        if _PACKED_DAY.match(digits) and number.is_integer():
            if len(digits) == 14:
                return _parse_date(f"{digits[:8]}T{digits[8:]}", None)
            if len(digits) == 8 and self._packed_days:
                return _parse_date(digits, None)
        return float(_to_seconds(np.array([number]))[0])


def read_time(text: str, order: DateOrder | None = None) -> float:
    """Read one time that stands alone, as a file's only row would be read."""
    if not text[:9].isdecimal():  # As ISO 8601, a long number could pass for a date.
        with suppress(ValueError):
            return parse_iso(text)
    return TimeParser([text.strip()], order, None).parse_text(text)


def read_numbers(numbers: Floats) -> Floats:
    """Read times that are numbers, each in the unit or the packing that its size shows."""
    seconds = _to_seconds(numbers)
    for row in np.flatnonzero((numbers >= _PACKED_SECONDS[0]) & (numbers < _PACKED_SECONDS[1])):
        with suppress(ValueError):
            seconds[row] = read_time(f"{numbers[row]:.0f}")
    return seconds


def look_like_days(sample: Sequence[str]) -> bool:
    """Say whether times could be a spreadsheet's dates, saved as its count of days."""
    return bool(sample) and all(map(_SPREADSHEET_DAY.fullmatch, sample))


def is_date(text: str) -> bool:
    return not is_number(text) and bool(_orders_that_fit(text))


def is_ambiguous(text: str) -> bool:
    """Tell whether a date, such as 01/02/2024, cannot be read without knowing its order."""
    if not _DATE.match(text):
        return False
    with suppress(ValueError):
        _parse_date(text, None)
        return False
    return is_date(text)


def _parse_uniform(column: pa.Array) -> Floats | None:
    """Parse a column of nothing but plain numbers, or of ISO 8601, at Arrow's speed."""
    first = column.drop_null()[:1]  # Arrow is slow to fail on a whole column.
    with suppress(pa.ArrowInvalid):
        as_floats(first)
        numbers = as_floats(column)
        packed = (numbers >= _PACKED_SECONDS[0]) & (numbers < _PACKED_SECONDS[1])
        plain = np.isnan(numbers).sum() == column.null_count and not packed.any()
        return _to_seconds(numbers) if plain else None
    if column.type == pa.string() and any(re.match(_GO, text) for text in first.to_pylist()):
        column, first = (pc.replace_substring_regex(c, _GO, r"\1\2") for c in (column, first))
    for kind in _ISO_TYPES:
        with suppress(pa.ArrowInvalid):
            first.cast(kind)
            microseconds = column.cast(kind).cast(pa.int64()).cast(pa.float64(), safe=False)
            return as_floats(microseconds) / 1e6
    return None


def _to_seconds(numbers: Floats) -> Floats:
    """Take what would be past the year 5000 as milli-, micro- or nanoseconds."""
    if np.abs(numbers).max(initial=0) < 1e11:
        return numbers
    thousands = np.searchsorted([1e11, 1e14, 1e17], np.abs(numbers), side="right")
    return np.asarray(numbers / np.array([1, 1e3, 1e6, 1e9])[thousands])


def order_of(sample: Sequence[str]) -> DateOrder | None:
    """Return the order of the first date that can be read in only one way."""
    for text in sample:
        if _DATE.match(text) and len(orders := _orders_that_fit(text)) == 1:
            return orders[0]
    return None


def _orders_that_fit(text: str) -> list[DateOrder]:
    orders: list[DateOrder] = []
    for order in ("dmy", "mdy"):
        with suppress(ValueError):
            _parse_date(text, order)
            orders.append(order)
    return orders


def parse_iso(text: str) -> float:
    """Read ISO 8601, which is in UTC unless it says otherwise."""
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _parse_date(text: str, order: DateOrder | None) -> float:
    with suppress(ValueError):
        return parse_iso(re.sub(_GO, r"\1\2", text))
    words = _ZONE_NAME.sub("", " ".join(text.lower().split()))
    match = _DATE.fullmatch(_YEAR_LAST.sub(r"\1 \3 \2", words))
    if match is None:
        raise ValueError(f"{shown(text)} is not a date or a number of seconds")
    year, month, day = _year_month_day(match, order)
    try:
        date = datetime(year, month, day)
        return calendar.timegm(date.timetuple()) + _time_of_day(match)
    except ValueError:
        advice = f" with --date-order {order}" if order else ""
        raise ValueError(f"{shown(text)} is not a real time{advice}") from None


def _year_month_day(match: re.Match[str], order: DateOrder | None) -> tuple[int, int, int]:
    first, second, third = match.group(1, 2, 3)
    if first.isdecimal() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and not second.isalpha()):
        month, day, year = first, second, third
    elif second.isalpha() or order == "dmy" or int(first) == int(second):
        day, month, year = first, second, third
    else:
        raise ValueError(f"{shown(match.string)} is ambiguous; set --date-order to dmy or mdy")
    century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
    month_number = int(month) if month.isdecimal() else _MONTHS.get(month, 0)
    return century + int(year), month_number, int(day) if day.isdecimal() else 0


def _time_of_day(match: re.Match[str]) -> float:
    """Return the seconds since midnight UTC."""
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 23) or minute > 59 or second >= 61:
        raise ValueError
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    zone = (match["zone"] or "+00").replace(":", "")
    offset = int(zone[:3]) * 3600 + int(zone[0] + (zone[3:] or "0")) * 60
    return hour * 3600 + minute * 60 + second - offset
