"""--since and --until: the span of time whose rows are kept."""

import math
import re

import numpy as np

from nearflow.formats.tables.times import read_time
from nearflow.schemas.arrays import Flags, Floats
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

_SMALLEST_EPOCH = 1e8  # 1973


class Period:
    """From `since`, and up to but not including `until`."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        given = {"--since": options.since, "--until": options.until}
        self.flags = " and ".join(flag for flag, text in given.items() if text is not None)
        """Empty if every time is kept."""
        self._bounds: tuple[float, float] | None = None
        readings = [self._read_bounds(has_years=has_years) for has_years in (True, False)]
        if all(start >= end for start, end in readings):
            raise BadInput(f"--since {options.since} is not before --until {options.until}")

    def excludes(self, times: Floats) -> Flags:
        """The first times show whether a bound such as 2024 is a year or a count of seconds."""
        if self._bounds is None and not np.isnan(times).all():
            self._bounds = self._read_bounds(has_years=bool(np.nanmax(times) >= _SMALLEST_EPOCH))
        start, end = self._bounds or (-math.inf, math.inf)
        return (times < start) | (times >= end)

    def _read_bounds(self, *, has_years: bool) -> tuple[float, float]:
        since, until = self._options.since, self._options.until
        return (
            -math.inf if since is None else self._read("--since", since, has_years),
            math.inf if until is None else self._read("--until", until, has_years),
        )

    def _read(self, flag: str, text: str, has_years: bool) -> float:
        if has_years and re.fullmatch(r"(19|20)\d\d", text):
            text += "-01"
        if re.fullmatch(r"\d{4}-\d\d", text):
            text += "-01"
        try:
            time = read_time(text, self._options.date_order)
        except ValueError as error:
            raise BadInput(f"{flag} {error}") from None
        if math.isnan(time):
            raise BadInput(f"{flag} needs a time, such as 2024-03-25")
        return time
