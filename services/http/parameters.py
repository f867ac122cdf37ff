"""Turn a request's query string into checked values."""

import re

from aiohttp import web

from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import DEFAULT_VIA, SIDES, Query, Search, Seed, Side, weighted_seeds

_WHOLE = re.compile(r"-?[0-9]{1,18}")
_NUMBER = re.compile(r"[-+]?([0-9]{1,60}(\.[0-9]{0,60})?|\.[0-9]{1,60})([eE][-+]?[0-9]{1,3})?")


def query(request: web.Request) -> Query:
    seeds = tuple(seed for side in SIDES for seed in _seeds(request, side))
    given = {"to": text(request, "to"), "k": whole(request, "k"), "mode": text(request, "mode")}
    options = {name: value for name, value in given.items() if value is not None}
    return Query(
        seeds,
        exclude=tuple(request.query.getall("exclude", ())),
        unseen=flag(request, "unseen"),
        explain=_explain(request),
        **options,  # type: ignore[arg-type]  # Query checks the values.
    )


def search(request: web.Request) -> Search:
    q, side, k = text(request, "q"), text(request, "side"), whole(request, "k")
    if q is None:
        raise BadInput("a search needs q, the start of an id")
    return Search(q, side or None, 10 if k is None else k)  # type: ignore[arg-type]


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


def _seeds(request: web.Request, side: Side) -> list[Seed]:
    weights = request.query.getall(f"{side}_weight", ())
    for weight in weights:
        if not _NUMBER.fullmatch(weight):
            raise BadInput(f"{side}_weight must be a number, not {weight[:40]!r}")
    return weighted_seeds(side, request.query.getall(side, ()), list(map(float, weights)))


def _explain(request: web.Request) -> int:
    words = {None: 0, "false": 0, "": DEFAULT_VIA, "true": DEFAULT_VIA}
    value = text(request, "explain")
    return words[value] if value in words else whole(request, "explain") or 0
