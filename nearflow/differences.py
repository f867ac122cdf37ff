"""Warn where `add` takes rows in another way than `load` would. Each warning is given once."""

import logging
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.edges import read_arrow
from nearflow.schemas.answers import Stats
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.edge import Edge
from nearflow.schemas.errors import BadInput, NearflowError
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.tags import unpacked

log = logging.getLogger("nearflow")

SAMPLE_ROWS = 100

_SPACES = (
    "add keeps the spaces around the id {!r}, which load strips when it reads delimited text; "
    "strip them if both are to mean the same node"
)
_TAGS = "add takes {!r} as one tag, but load splits tags at '|'; give add a list of tags"
_DATES = (
    "add reads the time {:.0f} as seconds, but load may read such a number as a date; "
    "give add a datetime or ISO 8601"
)
_KEY = "add ignores the key {0!r}, which load would read as the {1}; call it {1!r}, or add a table"
_ORDER = (
    "add takes rows in the order given, and these are not in time order. Under a window or a "
    "half-life, load sorts them first, which can give another graph"
)
_AHEAD = (
    "the last rows jump ahead in time, so they count as of now until more rows confirm the jump. "
    "load accepts such times at the end of its input, but add does not"
)


class Differences:
    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._span = 0.0
        """Rows in order that lie closer together than this cannot hold a jump."""

    def in_rows(self, first: object, batch: EdgeBatch) -> None:
        """Look at the start of plain rows, which unlike a table pass through no reader."""
        keys = set(first) if isinstance(first, Mapping) else set()
        for key in keys.difference(Edge.__struct_fields__):
            if (role := _role_of(ascii(key).strip("'"))) and role not in keys:
                self._warn(_KEY.format(key, role))
        for ids in (batch.users, batch.items):
            for id in ids[:SAMPLE_ROWS].to_pylist():
                if id[0] == " " or id[-1] == " ":
                    self._warn(_SPACES, id)
        for tags in filter(None, (batch.user_tags, batch.item_tags)):
            for text in tags.filter(pc.match_substring(tags, "|"))[:1].to_pylist():
                self._warn(_TAGS, next(tag for tag in unpacked(text) if "|" in tag))
        if len(batch) and _is_compact_date(batch.times[0]):
            self._warn(_DATES, batch.times[0])

    def in_time(self, batch: EdgeBatch, ask: Callable[[], Stats]) -> None:
        """Look at rows that have been added, and ask for the stats only if they give cause."""
        times = batch.times[~np.isnan(batch.times)]
        if len(times) < 2 or self._span == math.inf:
            return
        is_in_order = bool((times[1:] >= times[:-1]).all())
        if is_in_order and times[-1] - times[0] <= self._span:
            return
        self._span = math.inf  # So it stays if time plays no part, or once there is a warning.
        with suppress(NearflowError):  # The rows are in, so `add` must not fail now.
            stats = ask()
            if spans := [span for span in (stats.window, stats.half_life) if span]:
                if is_in_order and not stats.ahead:
                    self._span = min(spans)
                else:
                    self._warn(_AHEAD if is_in_order else _ORDER)

    def _warn(self, warning: str, *details: object) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning("%s", warning.format(*details) if details else warning)


@lru_cache(maxsize=1024)
def _role_of(key: str) -> str | None:
    """Ask the reader what it makes of a column of this name, beside a user and an item."""
    probe = pa.table({"user": ["ann"], "item": ["Tea"], key: [2]})
    with suppress(BadInput):
        for row in read_arrow(probe.to_reader(), ReadOptions(), name="", note=lambda _: None):
            if row.weights[0] != 1:
                return "weight"
            if not np.isnan(row.times[0]):
                return "time"
    return None


def _is_compact_date(time: float) -> bool:
    """As 20240131 is."""
    return 19700101 <= time <= 20991231 and 1 <= time // 100 % 100 <= 12 and 1 <= time % 100 <= 31
