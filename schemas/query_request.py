"""Queries as users write them: in JSON, or as keywords in Python."""

from collections.abc import Iterable, Iterator, Mapping, Sized
from numbers import Integral, Real
from typing import Any, Self, TypeAlias

import msgspec
from msgspec import Struct

from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.limits import MAX_BODY_BYTES, MAX_QUERIES, MAX_RESULTS
from nearflow.schemas.query import (
    DEFAULT_VIA,
    Excerpt,
    Fallback,
    Matching,
    Mode,
    NeighboursQuery,
    NodeId,
    Query,
    Search,
    Seed,
    Side,
    Unknown,
)

Ids: TypeAlias = str | int | Iterable[str | int] | None
Seeds: TypeAlias = Ids | Mapping[str, float] | Mapping[int, float]


class Question(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A query. `item` and `user` each take an id, a list of ids, or ids with their weights."""

    item: str | int | list[str | int] | dict[str, float] | None = None
    user: str | int | list[str | int] | dict[str, float] | None = None
    to: Side = "item"
    k: int = 10
    mode: Mode = "exact"
    exclude: str | int | list[str | int] | None = None
    unseen: bool = False
    explain: bool | int = False
    discount: float | None = None
    restart: float | None = None
    tag: str | int | list[str | int] | None = None
    not_tag: str | int | list[str | int] | None = None
    among: str | int | list[str | int] | None = None
    min_overlap: int = 0
    unknown: Unknown = "error"
    fallback: Fallback = "none"

    @classmethod
    def of(cls, query: Query) -> Self:
        item = {seed.id: seed.weight for seed in query.seeds if seed.side == "item"}
        user = {seed.id: seed.weight for seed in query.seeds if seed.side == "user"}
        options = {name: getattr(query, name) for name in Query.__struct_fields__[1:]}
        return cls(item, user, **options)


class Questions(Struct, frozen=True, forbid_unknown_fields=True):
    """Several queries. `after` is the position of a write that all answers must reflect."""

    queries: list[msgspec.Raw]
    after: int | None = None


def query_of(
    item: Seeds = None,
    user: Seeds = None,
    to: Side = "item",
    k: int = 10,
    mode: Mode = "exact",
    exclude: Ids = None,
    unseen: bool = False,
    explain: bool | int = False,
    discount: float | None = None,
    restart: float | None = None,
    tag: Ids = None,
    not_tag: Ids = None,
    among: Ids = None,
    min_overlap: int = 0,
    unknown: Unknown = "error",
    fallback: Fallback | None = None,
) -> Query:
    return Query(
        seeds=(*_seeds("item", item), *_seeds("user", user)),
        to=to,
        k=plain(k),
        mode=mode,
        exclude=tuple(_ids(exclude)),
        unseen=unseen,
        explain=DEFAULT_VIA * explain if isinstance(explain, bool) else plain(explain),
        discount=plain(discount),
        restart=plain(restart),
        tag=tuple(_ids(tag)),
        not_tag=tuple(_ids(not_tag)),
        among=None if among is None else tuple(_ids(among)),
        min_overlap=plain(min_overlap),
        unknown=unknown,
        fallback="none" if fallback is None else fallback,
    )


def search_of(q: str, side: Side | None = None, k: int = 10, match: Matching = "prefix") -> Search:
    return Search(q, side, plain(k), match)


def neighbours_of(
    item: str | int | None = None, user: str | int | None = None, k: int = 10, offset: int = 0
) -> NeighboursQuery:
    return NeighboursQuery(NodeId.of(item, user), plain(k), plain(offset))


def excerpt_of(item: Ids, user: Ids, hops: int) -> Excerpt:
    return Excerpt((*_seeds("item", item), *_seeds("user", user)), plain(hops))


def queries_of(questions: Iterable[Mapping[str, Any]]) -> list[Query | BadInput]:
    """Return each mapping of keywords as a query, or as what is wrong with it."""
    if isinstance(questions, Mapping | str) or not isinstance(questions, Iterable):
        raise BadInput("queries must be a list of dicts, such as [{'item': 'Tea'}]")
    return [_from_keywords(question) for question in questions]


def decode_queries(body: bytes) -> tuple[list[Query | BadInput], int | None]:
    """Return the same for the body of a request, and its `after`."""
    try:
        questions = msgspec.json.decode(body, type=Questions)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise BadInput(f'the body must be like {{"queries": [...]}}: {error!s:.200}') from None
    _require_few(questions.queries)
    queries = [_from_json(question) for question in questions.queries]
    if (asked := sum(_size(query) for query in queries if isinstance(query, Query))) > MAX_RESULTS:
        raise TooLarge(
            f"the queries ask for {asked:,} results, counting k * (1 + explain) for each, and the "
            f"limit for one request is {MAX_RESULTS:,}; send them in several requests"
        )
    return queries, questions.after


def in_requests(queries: Iterable[Query]) -> Iterator[list[Query]]:
    """Cut queries, in order, into one or more runs that each stay within a request's limits."""
    run: list[Query] = []
    results = size = 0
    for query in queries:
        length = len(msgspec.json.encode(query))
        results, size = results + _size(query), size + length
        if run and (len(run) == MAX_QUERIES or results > MAX_RESULTS or size > MAX_BODY_BYTES // 2):
            yield run
            run, results, size = [], _size(query), length
        run.append(query)
    yield run


def position_after(after: int | None) -> int:
    position = 0 if after is None else plain(after)
    if type(position) is not int or position < 0:
        raise BadInput(f"after must be a whole number, 0 or more, not {after!r}")
    return position


def plain(value: Any) -> Any:
    """Turn NumPy's numbers into Python's."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return value
    return int(value) if isinstance(value, Integral) else float(value)


def _size(query: Query) -> int:
    """Return the most ids that an answer can hold."""
    return query.k * (1 + query.explain)


def _require_few(questions: Sized) -> None:
    if len(questions) > MAX_QUERIES:
        raise TooLarge(f"there are {len(questions):,} queries; the limit is {MAX_QUERIES:,}")


def _from_json(text: msgspec.Raw) -> Query | BadInput:
    try:
        question = msgspec.json.decode(text, type=Question)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        return BadInput(f"the query cannot be read: {error!s:.200}")
    return _from_keywords(msgspec.structs.asdict(question))


def _from_keywords(keywords: object) -> Query | BadInput:
    if not isinstance(keywords, Mapping):
        return BadInput(f"a query must be a dict, not {keywords!r:.40}")
    if unknown := [name for name in keywords if name not in Question.__struct_fields__]:
        return BadInput(f"a query has no field {unknown[0]!r:.40}")
    try:
        return query_of(**keywords)
    except BadInput as error:
        return error


def _seeds(side: Side, seeds: Seeds) -> list[Seed]:
    if isinstance(seeds, Mapping):
        weights = map(plain, seeds.values())
        return [Seed(side, *seed) for seed in zip(_ids(seeds), weights, strict=True)]
    return [Seed(side, id) for id in _ids(seeds)]


def _ids(ids: Ids) -> list[str]:
    if ids is None:
        return []
    several = ids if isinstance(ids, Iterable) and not isinstance(ids, str | bytes) else [ids]
    return [str(id) if type(id) is int else id for id in map(plain, several)]
