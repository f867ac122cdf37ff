"""The usual names of columns, and the columns that flags name. roles.py chooses among them.

The readers of graph files use the same names, through `graph_ends`.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from nearflow.formats.tables.table import listed, shown
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import SIDES, Side
from nearflow.schemas.reading import NO_COLUMN, ReadOptions

ROLES = ("user", "item", "weight", "time")

Columns = dict[str, int]
"""The 0-based column of each role that has one, in the order of ROLES and then the tags."""

# The roles of tags. A second column of a side has a number after its role, as in "tag 2".
TAG_ROLES: dict[Side, str] = {"item": "tag", "user": "user-tag"}

# Patterns for what `_plain` makes of a name, best first. Names come before numeric ids because
# people ask by name. The last three are looked for only in graph files.
_USUAL_NAMES = {
    "user": "user username usertext editor editorname contributor contributorname eventusertext"
    " revusertext userid editorid contributorid revuser uid author authorid customer customerid"
    " source sourceid src from fromnodeid",
    "item": "item itemname page pagetitle pagename title article itemid pageid articleid revpage"
    " product productid movie movieid target targetid destination dst to tonodeid",
    "weight": "weight weights count edits editcount",
    "time": "time timestamp ts datetime eventtimestamp revtimestamp eventtime unixtime createdat"
    " date dt",
    "other user": "reviewer(id)? actorname rcusertext visitor(id)? (author)?steamid useridx"
    " (member|buyer|shopper|client|reader|listener|player|student|account|person)(id|name)?"
    " actor(id)? revactor rcactor session(id)? u",
    "other item": "asin parentasin rctitle stockcode sku isbn(10|13)? itemidx product(name|title)"
    " (business|book|track|song|album|artist|game|app|anime|film|movie|video|recipe|beer|news"
    "|course|venue|place|poi|gmap|hotel|restaurant|listing|repo|post)(id|name|title)? iid i",
    "other time": "unixreviewtime rctimestamp dateadded invoicedate timestampcreated",
    "tag": "itemtags",
    "user-tag": "usertags",
    "tags": "tags|tag|itemtags|usertags|labels|label|categories|category|genres|genre",
    "source": "(source|src|from|start|tail|origin)(node)?(id)?|(node|vertex|id|user)[1a]|u",
    "target": "(target|dst|dest(ination)?|to|end|head)(node)?(id)?|(node|vertex|id|user)[2b]|v",
    "length": "(length|dist|weight|cost).*|w|value",
}
_PATTERNS = {
    role: re.compile("|".join(f"({name})" for name in names.split()))
    for role, names in _USUAL_NAMES.items()
}
_ANOTHER_USER = re.compile(r"(friend|follow(er|ee|s)|(co|other)(author|editor|user))(id|name)?")


class Ends(NamedTuple):
    source: int
    target: int
    is_bipartite: bool = False


def requested(options: ReadOptions) -> dict[str, str | None]:
    requests = options.user_column, options.item_column, options.weight_column, options.time_column
    roles = dict(zip(ROLES, requests, strict=True))
    for role, given in (("tag", options.tag_column), ("user-tag", options.user_tag_column)):
        names: Sequence[str | None] = [given] if isinstance(given, str) else given or [None]
        roles |= {f"{role} {n}" if n > 1 else role: name for n, name in enumerate(names, 1)}
    return roles


def side_tagged_by(role: str) -> Side | None:
    return next((side for side, own in TAG_ROLES.items() if role.split()[0] == own), None)


def named_roles(names: Sequence[str], options: ReadOptions) -> set[str]:
    """Return the roles for which one of these names is a usual or the requested one.

    A word such as `book` may well be an id, so it counts only if the other side is named too.
    """
    plain = [name for name in map(_plain, names) if name]
    usual = _usual_columns(plain, ROLES)
    roles = {
        role
        for role, request in requested(options).items()
        if role in usual or (request and not request.isdecimal() and _plain(request) in plain)
    }
    others = {side for side in SIDES if columns_named(names, f"other {side}")}
    return roles | others if roles | others >= set(SIDES) else roles


def columns_named(names: Sequence[str], role: str) -> list[int]:
    """Return the columns that have one of a role's usual names, best first."""
    matches = enumerate(map(_PATTERNS[role].fullmatch, map(_plain, names)))
    return [column for _, column in sorted((m.lastindex, at) for at, m in matches if m)]


def is_named(name: str, pattern: str) -> bool:
    """Match a name in small letters, without the marks between its words."""
    return re.fullmatch(pattern, _plain(name)) is not None


def flagged_columns(names: Sequence[str], width: int, options: ReadOptions) -> Columns:
    """Return the columns that flags name. Those of --where may have another role too."""
    columns = _requested_columns(names, width, options)
    for request in options.wanted():
        columns[f"where {request}"] = _require("--where", request, names, width)
    return columns


def tag_file_columns(names: Sequence[str], options: ReadOptions) -> tuple[Side, int, list[int]]:
    """Return the side that a table of tags is about, its column of ids, and those of tags."""
    columns, plain = _requested_columns(names, len(names), options), list(map(_plain, names))
    tags = [column for role, column in columns.items() if side_tagged_by(role)]
    tags = tags or list(_usual_columns(plain, ["tags"]).values())
    free = ["" if column in tags else name for column, name in enumerate(plain)]
    ids = {side: columns[side] for side in SIDES if side in columns} or _usual_columns(free, SIDES)
    ids = ids or {side: at for side in SIDES for at in columns_named(free, f"other {side}")[:1]}
    sides = [side for side in SIDES if side in ids]
    if len(sides) != 1:
        found = "both a user and an item column" if sides else "no user or item column"
        raise BadInput(f"{found} among {listed(names)}; give --item-column or --user-column")
    if not tags:
        raise BadInput(f"no column of tags among {listed(names)}; name it with --tag-column")
    return sides[0], ids[sides[0]], tags


def graph_ends(names: Sequence[str]) -> Ends | None:
    """Return the columns that a graph's header names as the two ends of an edge."""
    plain = list(map(_letters, names))
    ends = _usual_columns(plain, ("source", "target", "length"))
    # Without a length beside it, `u v` may well be an edge.
    if {"source", "target"} <= ends.keys() and (plain[ends["source"]] != "u" or "length" in ends):
        return Ends(ends["source"], ends["target"])
    # Names such as `source` and `to` may be a user or an item, but do not imply two sides.
    either_side = {ends.get("source"), ends.get("target")}
    if len(sides := _usual_columns(plain[:2], ("user", "item"))) == 2:
        return Ends(sides["user"], sides["item"], is_bipartite=not either_side & {0, 1})
    sides = _usual_columns(plain, ("user", "item"))
    if len(sides) < 2 or either_side & set(sides.values()):
        return None
    if sides["user"] == 0 and _ANOTHER_USER.fullmatch(plain[1]):  # As in `author,coauthor,title`.
        return Ends(0, 1)
    return Ends(sides["user"], sides["item"], is_bipartite=True)


def _usual_columns(plain: Sequence[str], roles: Sequence[str]) -> Columns:
    """Give each role the column that has its best name, or the first of several."""
    columns = {}
    for role in roles:
        matches = enumerate(map(_PATTERNS[role].fullmatch, plain))
        if ranked := [(match.lastindex, column) for column, match in matches if match]:
            columns[role] = min(ranked)[1]
    return columns


def _requested_columns(names: Sequence[str], width: int, options: ReadOptions) -> Columns:
    columns: Columns = {}
    for role, request in requested(options).items():
        if request is None or (request == NO_COLUMN and role not in ("user", "item")):
            continue
        column = _require(_flag(role), request, names, width)
        for other, taken in columns.items():
            if taken == column:
                raise BadInput(f"{_flag(other)} and {_flag(role)} are the same column")
        columns[role] = column
    return columns


def _require(flag: str, request: str, names: Sequence[str], width: int) -> int:
    column = _find(request, names, width)
    if column is None:
        known = listed(names) if names else f"numbered 1 to {width}, as there is no header"
        raise BadInput(f"{flag} {shown(request)} is not there; the columns are {known}")
    return column


def _flag(role: str) -> str:
    return f"--{role.split()[0]}-column"


def _find(request: str, names: Sequence[str], width: int) -> int | None:
    if request in names:
        return names.index(request)
    if re.fullmatch("[0-9]{1,9}", request):
        return int(request) - 1 if 1 <= int(request) <= width else None
    plain = [_plain(name) for name in names]
    return plain.index(_plain(request)) if _plain(request) and _plain(request) in plain else None


def _plain(name: str) -> str:
    """Spell `Page Title`, `page_title` and `pageTitle` alike, and drop RecBole's `:token`."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_.#%-]|:(token|float)(_seq)?$", "", name)


def _letters(name: str) -> str:
    """Also drop the marks that graph tools put in a name, as in `:START_ID`."""
    return re.sub(r"\W", "", _plain(name))
