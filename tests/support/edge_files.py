"""Save a small file of edges, and see all that nearflow reads from it."""

import json
import math
from typing import NamedTuple

from nearflow.formats.edges import read_edges
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.tags import unpacked


class Reading(NamedTuple):
    rows: list
    """(user, item, weight, time or None)"""
    user_tags: list
    item_tags: list
    notes: str

    @property
    def pairs(self):
        return [row[:2] for row in self.rows]


def read(folder, content, **keywords):
    path, notes = folder / "input", []
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return reading_of(read_edges(path, ReadOptions.of(**keywords), note=notes.append), notes)


def reading_of(batches, notes):
    rows, tags = [], {"user": [], "item": []}
    for batch in batches:
        times = [None if math.isnan(time) else time for time in batch.times]
        ids = batch.users.to_pylist(), batch.items.to_pylist()
        rows += zip(*ids, batch.weights, times, strict=True)
        for side, found in tags.items():
            column = batch.tags(side)
            found += map(unpacked, [""] * len(batch) if column is None else column.to_pylist())
    return Reading(rows, tags["user"], tags["item"], "\n".join(notes))


def json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)
