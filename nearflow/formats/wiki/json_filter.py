"""The flags that select edits, applied to JSON by their usual keys, such as `isRobot`."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import msgspec

from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions


class _Rule(NamedTuple):
    flag: str
    keys: tuple[str, ...]
    keeps: Callable[[Any], bool | None]
    """Returns None for a value that does not settle it."""


def refuse_selection(options: ReadOptions) -> None:
    """Raise if any flag selects edits, for a format that cannot tell which they are."""
    for rule in _rules(options):
        raise BadInput(f"{rule.flag} needs one of Wikimedia's formats or JSON; leave it out")


def select_objects(
    objects: list[tuple[int, bytes]], options: ReadOptions, unit: str
) -> list[tuple[int, bytes]]:
    """Keep the objects that the flags select. Each comes with its place, counted in `unit`."""
    rules = list(_rules(options))
    if not rules:
        return objects
    return [(place, data) for place, data in objects if _keeps(f"{unit} {place}", data, rules)]


def _rules(options: ReadOptions) -> Iterator[_Rule]:
    def in_namespaces(value: Any) -> bool | None:
        if isinstance(value, int):
            return value in options.namespaces
        if isinstance(value, str) and value.isdecimal():
            return value in map(str, options.namespaces)
        # Names differ from wiki to wiki, so they only tell articles from the rest.
        is_settled = isinstance(value, str) and set(options.namespaces) == {0}
        return value in ("", "Main") if is_settled else None

    def in_wikis(value: Any) -> bool | None:
        return value in options.wikis if isinstance(value, str) else None

    if options.namespaces:
        yield _Rule("--namespace", ("namespace", "page_namespace", "ns"), in_namespaces)
    if options.wikis:
        yield _Rule("--wiki", ("wiki", "wiki_db", "database"), in_wikis)
    if options.no_bots:
        yield _Rule("--no-bots", ("bot", "is_bot", "isRobot"), _is_false)
    if options.no_anonymous:
        yield _Rule("--no-anonymous", ("anonymous", "is_anonymous", "isAnonymous"), _is_false)


def _is_false(value: Any) -> bool | None:
    return {"true": False, "1": False, "false": True, "0": True}.get(str(value).lower())


def _keeps(place: str, data: bytes, rules: list[_Rule]) -> bool:
    try:
        row = msgspec.json.decode(data, type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return True  # The reader of JSON will say what is wrong with it.
    for rule in rules:
        verdict = next((rule.keeps(row[key]) for key in rule.keys if key in row), None)
        if verdict is None:
            keys = " or ".join(rule.keys)
            raise BadInput(f"{place}: {rule.flag} finds no usable value in {keys}")
        if not verdict:
            return False
    return True
