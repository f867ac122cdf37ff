"""Turn a request's query string into checked values."""

import re
from collections.abc import Callable
from itertools import islice
from typing import Any

from aiohttp import web
from msgspec.structs import replace

from nearflow.schemas.answers import Answer
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import (
    DEFAULT_VIA,
    SIDES,
    Excerpt,
    NeighboursQuery,
    NodeId,
    Query,
    Search,
    Seed,
    Side,
    weighted_seeds,
)

MOST_UNKNOWN, MOST_NAME_CHARACTERS = 20, 100

_WHOLE = re.compile(r"-?[0-9]{1,18}")
_NUMBER = re.compile(r"[-+]?([0-9]{1,60}(\.[0-9]{0,60})?|\.[0-9]{1,60})([eE][-+]?[0-9]{1,3})?")


def query(request: web.Request) -> Query:
    seeds = tuple(seed for side in SIDES for seed in _seeds(request, side))
    given = {name: read(request, name) for name, read in _OPTIONS.items()}
    return Query(seeds, **{name: value for name, value in given.items() if value is not None})


def naming_unknown(answer: Answer, unknown: list[str]) -> Answer:
    """Add the names that `unknown_options` found to those that an answer has `ignored`."""
    return replace(answer, ignored=[*unknown, *(answer.ignored or ())]) if unknown else answer


def unknown_options(request: web.Request) -> list[str]:
    """Return the first few names in a query's URL that mean nothing."""
    names = (name for name in dict.fromkeys(request.query) if name not in _QUERY_NAMES)
    return [name[:MOST_NAME_CHARACTERS] for name in islice(names, MOST_UNKNOWN)]


def search(request: web.Request) -> Search:
    q, side, k = text(request, "q"), text(request, "side"), whole(request, "k")
    if q is None:
        raise BadInput("a search needs q, the text to look for")
    match = text(request, "match") or "prefix"
    return Search(q, side or None, 10 if k is None else k, match)  # type: ignore[arg-type]


def neighbours(request: web.Request) -> NeighboursQuery:
    page = {name: value for name in ("k", "offset") if (value := whole(request, name)) is not None}
    return NeighboursQuery(NodeId.of(text(request, "item"), text(request, "user")), **page)


def excerpt(request: web.Request) -> Excerpt:
    seeds, hops = (
        tuple(seed for side in SIDES for seed in _seeds(request, side)),
        whole(request, "hops"),
    )
    return Excerpt(seeds) if hops is None else Excerpt(seeds, hops)


def text(request: web.Request, name: str) -> str | None:
    values = request.query.getall(name, ())
    if len(values) > 1:
        raise BadInput(f"{name} is given {len(values)} times")
    return values[0] if values else None


def whole(request: web.Request, name: str) -> int | None:
    value = text(request, name)
    if value is None:
        return None
    if not _WHOLE.fullmatch(value):
        raise BadInput(f"{name} must be a whole number of up to 18 digits, not {value[:40]!r}")
    return int(value)


def flag(request: web.Request, name: str) -> bool:
    value = text(request, name)
    if value not in (None, "true", "false", "1", "0"):
        raise BadInput(f"{name} must be true or false, not {value[:40]!r}")
    return value in ("true", "1")


def _number(request: web.Request, name: str) -> float | None:
    value = text(request, name)
    return None if value is None else _as_number(name, value)


def _as_number(name: str, value: str) -> float:
    if not _NUMBER.fullmatch(value):
        raise BadInput(f"{name} must be a number, not {value[:40]!r}")
    return float(value)


def _texts(request: web.Request, name: str) -> tuple[str, ...] | None:
    return tuple(request.query.getall(name, ())) or None


def _among(request: web.Request, name: str) -> tuple[str, ...] | None:
    """`among=` alone is the empty list."""
    return () if (ids := _texts(request, name)) == ("",) else ids


def _seeds(request: web.Request, side: Side) -> list[Seed]:
    name = f"{side}_weight"
    weights = [_as_number(name, weight) for weight in request.query.getall(name, ())]
    return weighted_seeds(side, request.query.getall(side, ()), weights)


def _explain(request: web.Request, name: str) -> int:
    words = {None: 0, "false": 0, "": DEFAULT_VIA, "true": DEFAULT_VIA}
    value = text(request, name)
    return words[value] if value in words else whole(request, name) or 0


_OPTIONS: dict[str, Callable[[web.Request, str], Any]] = {
    **dict.fromkeys(("to", "mode", "unknown", "fallback"), text),
    **dict.fromkeys(("k", "min_overlap"), whole),
    **dict.fromkeys(("discount", "restart"), _number),
    **dict.fromkeys(("exclude", "tag", "not_tag"), _texts),
    "among": _among,
    "unseen": flag,
    "explain": _explain,
}
_QUERY_NAMES = {*_OPTIONS, *SIDES, *(f"{side}_weight" for side in SIDES), "after"}
