"""Which column is the user, the item, the weight and the time."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from nearflow.formats.tables.table import shown
from nearflow.formats.tables.times import is_date
from nearflow.formats.tables.weights import is_number
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import NO_COLUMN, ReadOptions

ROLES = ("user", "item", "weight", "time")

Columns = dict[str, int]
"""The 0-based column of each role that has one, in the order of ROLES."""

# Best first, as `_plain` spells them. Names come before numeric ids because people ask by name.
_USUAL_NAMES = {
    "user": "user username usertext editor editorname contributor contributorname eventusertext"
    " revusertext userid editorid contributorid revuser uid author authorid customer customerid"
    " source sourceid src from fromnodeid",
    "item": "item itemname page pagetitle pagename title article itemid pageid articleid revpage"
    " product productid movie movieid target targetid destination dst to tonodeid",
    "weight": "weight weights count edits editcount",
    "time": "time timestamp ts datetime eventtimestamp revtimestamp eventtime unixtime createdat"
    " date dt",
}
_RANKS = {
    role: {name: rank for rank, name in enumerate(names.split())}
    for role, names in _USUAL_NAMES.items()
}
_SMALLEST_EPOCH = 1e8  # 1973


def requested(options: ReadOptions) -> dict[str, str | None]:
    wishes = options.user_column, options.item_column, options.weight_column, options.time_column
    return dict(zip(ROLES, wishes, strict=True))


def named_roles(names: Sequence[str], options: ReadOptions) -> set[str]:
    """Return the roles for which one of these names is the usual or the requested one."""
    plain = {_plain(name) for name in names} - {""}
    return {
        role
        for role, wish in requested(options).items()
        if plain & _RANKS[role].keys() or (wish and not wish.isdecimal() and _plain(wish) in plain)
    }


def by_name(names: Sequence[str], options: ReadOptions) -> Columns:
    """Choose among named columns: those requested first, then by the usual names."""
    columns = _requested_columns(names, len(names), options)
    for role, wish in requested(options).items():
        usual = [
            (_RANKS[role][name], column)
            for column, name in enumerate(map(_plain, names))
            if name in _RANKS[role] and column not in columns.values()
        ]
        if wish is None and usual:
            columns[role] = min(usual)[1]
    for role in ("user", "item"):
        if role not in columns:
            raise BadInput(f"no {role} column among {_listed(names)}; name it with --{role}-column")
    return _in_order(columns)


def by_position(rows: Sequence[Sequence[str]], options: ReadOptions) -> Columns:
    """Choose among unnamed columns, given sample rows of equal width: user, item, weight, time."""
    width = len(rows[0])
    columns = _requested_columns([], width, options)
    free = [column for column in range(width) if column not in columns.values()]
    for role in ("user", "item"):
        if role in columns:
            continue
        if not free or (width > len(ROLES) and not columns):
            raise BadInput(
                f"no header, and rows of {width} field{'s' * (width != 1)}; "
                "set --user-column and --item-column by number, or --delimiter"
            )
        columns[role] = free.pop(0)
    if width <= len(ROLES):
        guesses = _weight_and_time({column: [row[column] for row in rows] for column in free})
        wishes = requested(options)
        columns |= {role: column for role, column in guesses.items() if wishes[role] is None}
    return _in_order(columns)


def describe(columns: Columns, names: Sequence[str]) -> str:
    return ", ".join(
        f"{role} = {shown(names[column]) if names else f'column {column + 1}'}"
        for role, column in columns.items()
    ) + ("" if "weight" in columns else ", each row weighs 1")


def _weight_and_time(free: dict[int, list[str]]) -> Columns:
    filled = [column for column, values in free.items() if any(values)]
    if not filled:
        return {}
    first, last = filled[0], filled[-1]
    if _are_times(free[first]) and (first == last or not _are_times(free[last])):
        return {"time": first}
    if first != last and (is_number(free[last][0]) or _are_times(free[last])):
        return {"weight": first, "time": last}
    return {"weight": first}


def _are_times(values: Sequence[str]) -> bool:
    """Times are dates, or as large as Unix times, or a clock that never runs backwards.

    A few weights may well be in order by chance, so a clock must run for long or start at 0.
    """
    numbers = [float(value) for value in values if re.fullmatch(r"[0-9]+(\.[0-9]*)?", value)]
    if len(numbers) * 2 <= len(values):
        return sum(map(is_date, values[:20])) * 2 > len(values[:20])
    if min(numbers) >= _SMALLEST_EPOCH:
        return True
    if any(value.startswith("-") for value in values) or any(a > b for a, b in pairwise(numbers)):
        return False
    ticks = len(set(numbers))
    return (len(numbers) >= 100 and ticks >= 20) or (numbers[0] == 0 and ticks >= 8)


def _requested_columns(names: Sequence[str], width: int, options: ReadOptions) -> Columns:
    columns: Columns = {}
    for role, wish in requested(options).items():
        if wish is None or (wish == NO_COLUMN and role in ("weight", "time")):
            continue
        column = _find(wish, names, width)
        if column is None:
            known = _listed(names) if names else f"numbered 1 to {width}, as there is no header"
            raise BadInput(f"--{role}-column {shown(wish)} is not there; the columns are {known}")
        for other, taken in columns.items():
            if taken == column:
                raise BadInput(f"--{other}-column and --{role}-column are the same column")
        columns[role] = column
    return columns


def _find(wish: str, names: Sequence[str], width: int) -> int | None:
    if wish in names:
        return names.index(wish)
    if re.fullmatch("[0-9]{1,9}", wish):
        return int(wish) - 1 if 1 <= int(wish) <= width else None
    plain = [_plain(name) for name in names]
    return plain.index(_plain(wish)) if _plain(wish) and _plain(wish) in plain else None


def _plain(name: str) -> str:
    """Spell `Page Title`, `page_title` and `pageTitle` alike."""
    return re.sub(r"[\s_.#%-]", "", unicodedata.normalize("NFKC", name).casefold())


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:30])) + (", …" if len(names) > 30 else "")


def _in_order(columns: Columns) -> Columns:
    return {role: columns[role] for role in ROLES if role in columns}
