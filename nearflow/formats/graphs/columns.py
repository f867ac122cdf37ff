"""Which columns of an edge list are its ends, its length and its direction, and why."""

import shlex
from typing import NamedTuple

from nearflow.formats.graphs.header import GraphHeader, is_counter
from nearflow.formats.graphs.measures import (
    are_dates,
    is_clock,
    is_numeric,
    is_time_name,
    length_among,
    place_of,
    words_of,
)
from nearflow.formats.tables.columns import graph_ends
from nearflow.formats.tables.table import listed, shown
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions
from nearflow.schemas.reading import NO_COLUMN

DIRECTIONS = {
    **dict.fromkeys(("directed", "true"), True),
    **dict.fromkeys(("undirected", "mutual", "false", ""), False),
}
"""What Gephi's `Type`, or a column `directed`, may hold, and whether such an edge is one-way."""

_ENDS = "source", "target"
_MOST_LISTED = 12


class ChosenColumns(NamedTuple):
    header: GraphHeader
    roles: dict[str, int]  # the 0-based columns of source, target, length, time and direction
    is_bipartite: bool
    may_have_header: bool

    def notes(self, arcs: bool) -> list[str]:
        """Say which column became what, with the first row, and name every other column."""
        unused = ("time",) if arcs else ("time", "length", "direction")
        read = {role: at for role, at in self.roles.items() if role not in unused}
        sides = {"source": "user", "target": "item"} if self.is_bipartite else {}
        notes = [", ".join(f"{sides.get(r, r)} = {self._name(at)}" for r, at in read.items())]
        for row in self.header.rows[:1]:
            cells = [row.fields[at] for at in read.values() if at < len(row.fields)]
            notes[0] += f"; line {row.line} gives {listed(cells)}"
            notes[0] += "; if that is a header, pass --header" * self.may_have_header
        left = [at for at in self.used() if at not in read.values()]
        return [*notes, self._left_out(left, arcs)] if left else notes

    def used(self) -> list[int]:
        """Return the columns that have a role, a name, or a value in the first rows."""
        rows = [self.header.names, *(row.fields for row in self.header.rows)]
        filled = {at for fields in rows for at, field in enumerate(fields) if field}
        return sorted(filled.union(self.roles.values()))

    def _left_out(self, columns: list[int], arcs: bool) -> str:
        reasons = dict.fromkeys(range(self.header.index_width), " (row numbers)")
        reasons |= {at: f" ({role}s)" for role, at in self.roles.items()}
        names = [self._name(at) + reasons.get(at, "") for at in columns[:_MOST_LISTED]]
        note = f"Not read: {', '.join(names)}{', …' * (len(columns) > _MOST_LISTED)}"
        if "length" in self.roles and arcs:
            return note
        times = [at for at, name in enumerate(self.header.names) if is_time_name(name)]
        others = (at for at in columns if at >= self.header.index_width and at not in times)
        numeric = (at for at in others if _has_numbers(self.header, at))
        if arcs and (at := next(numeric, None)) is not None:
            note += f"; for lengths from {self._name(at)}, pass --weight-column {self._request(at)}"
        return note

    def _name(self, column: int) -> str:
        name = "".join(self.header.names[column : column + 1])
        return shown(name) if name else f"column {column + 1}"

    def _request(self, column: int) -> str:
        name = "".join(self.header.names[column : column + 1])
        return shlex.quote(name) if name and name.isprintable() else str(column + 1)


def choose_columns(header: GraphHeader, options: GraphOptions) -> ChosenColumns:
    """Take the columns that were asked for, then go by the names, and then by the values."""
    requests = options.requested()
    roles = _requested(header, requests)
    named = graph_ends(header.names)
    is_bipartite = options.is_bipartite or bool(
        named and named.is_bipartite and not roles.keys() & set(_ENDS)
    )
    if "time" not in requests and not named and _starts_with_time(header, roles):
        roles["time"] = header.index_width
    roles |= _ends(header, roles)
    if "length" not in requests:
        roles |= _measure(header, roles, may_be_time="time" not in requests)
    if options.directed is None:
        roles |= _direction(header, roles)
    roles = {role: roles[role] for role in _ENDS} | roles
    return ChosenColumns(header, roles, is_bipartite, options.header is None and _is_odd(header))


def _requested(header: GraphHeader, requests: dict[str, str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    width = max(map(len, [header.names, *(row.fields for row in header.rows)]))
    for role, request in requests.items():
        if request == NO_COLUMN and role not in _ENDS:
            continue
        column = place_of(request, header.names)
        if column is None and request.isdecimal() and len(request) < 10:
            column = int(request) - 1
        if column is None or not 0 <= column < width:
            known = listed(header.names) or f"numbered 1 to {width}, as there is no header"
            raise BadInput(f"the {role} column {shown(request)} is not there; they are {known}")
        if other := next((other for other in roles if roles[other] == column), None):
            raise BadInput(f"the {other} and the {role} cannot be the same column")
        roles[role] = column
    return roles


def _starts_with_time(header: GraphHeader, roles: dict[str, int]) -> bool:
    """Logs of contacts have the time first. Ids may be as large, but then so are the next ones."""
    first = header.index_width
    if header.width < first + 3 or first in roles.values():
        return False
    if not header.is_unnamed() and is_time_name(header.names[first]):
        return length_among(header.names[first + 1 : first + 3]) is None
    times = header.values(first)
    is_plausible = not is_numeric(times[0]) or is_clock(times) if times else False
    return is_plausible and are_dates(times) and not any(map(_is_large, header.values(first + 1)))


def _is_large(text: str) -> bool:
    return are_dates([text]) or (text.isdecimal() and len(text) > 7)


def _ends(header: GraphHeader, roles: dict[str, int]) -> dict[str, int]:
    named = graph_ends(header.names)
    ends = dict(zip(_ENDS, named or (), strict=False))
    ends = {r: at for r, at in ends.items() if r not in roles and at not in roles.values()}
    taken = {*roles.values(), *ends.values()}
    free = (
        at
        for at in range(header.index_width, header.index_width + len(taken) + 2)
        if at not in taken
    )
    for role in _ENDS:
        if role in roles or role in ends:
            continue
        ends[role] = at = next(free)
        name = words_of("".join(header.names[at : at + 1]))
        if name in ("weight", "length") or at in _direction(header, roles).values():
            raise BadInput(
                f"line {header.line}: the column {name!r} stands where a node should; "
                "name the two ends with --source-column and --target-column"
            )
    return ends


def _measure(header: GraphHeader, roles: dict[str, int], may_be_time: bool) -> dict[str, int]:
    """Without names, the first number after the two ends is a length, unless it is a time."""
    if not header.is_unnamed():
        names = ["" if at in roles.values() else name for at, name in enumerate(header.names)]
        return {} if (at := length_among(names)) is None else {"length": at}
    at = max(roles["source"], roles["target"]) + 1
    if at == roles.get("time"):
        at += 1
    if not _has_numbers(header, at):
        return {}
    is_time = may_be_time and "time" not in roles and _holds_times(header, roles, at)
    return {"time" if is_time else "length": at}


def _has_numbers(header: GraphHeader, column: int) -> bool:
    values = header.values(column)
    return any(map(is_numeric, values[len(values) // 2 :]))


def _holds_times(header: GraphHeader, roles: dict[str, int], column: int) -> bool:
    """Edges may be sorted by length, but then none is 0 long, and no pair comes again."""
    values = header.values(column)
    if not is_clock(values):
        return are_dates(values)
    pairs = list(zip(header.values(roles["source"]), header.values(roles["target"]), strict=False))
    repeats = len(pairs) - len(set(pairs))
    return are_dates(values) or (
        repeats > 0 and (float(values[0]) == 0 or 10 * repeats > len(pairs))
    )


def _direction(header: GraphHeader, roles: dict[str, int]) -> dict[str, int]:
    for at, name in enumerate(map(words_of, header.names)):
        if name in ("type", "directed") and at not in roles.values():
            words = {value.lower() for value in header.values(at)}
            if words & ({"directed", "undirected"} if name == "type" else {"true", "false"}):
                return {"direction": at}
    return {}


def _is_odd(header: GraphHeader) -> bool:
    """Tell whether a first row that was read as an edge is unlike the others."""
    if header.names or len(header.rows) < 2:
        return False
    first, *others = (row.fields for row in header.rows)
    if len(first) > 2 and first[0] == "0" and is_counter(first):
        return True
    ids = {id for fields in others for id in fields[:2]}
    return not any(is_numeric(id) or id in ids for id in first[:2])
