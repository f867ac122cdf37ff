"""Saved responses of MediaWiki's API: recentchanges, usercontribs, revisions and allrevisions.

A file holds one response, or the pages of a continued query, end to end or in an array. The edits
are taken out of their envelopes, and then read like any other table of a wiki's edits.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import Any

import msgspec

from nearflow.formats.tables.json_arrays import PREAMBLE, Objects, nesting
from nearflow.formats.tables.json_objects import JSON_ERRORS, json_fault, read_objects
from nearflow.formats.tables.table import SAMPLE_ROWS, Note, Table, counted, shown
from nearflow.formats.wiki.edits import REPEATED, Repeats
from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.reading import ReadOptions

MAX_RESPONSE_BYTES = 32 * 2**20

_START = re.compile(
    PREAMBLE.pattern
    + rb'\[?\s*\{\s*"(?:batchcomplete|continue|query-continue|warnings|limits|query|error)"\s*:'
)
_BODY = re.compile(
    rb'"query"\s*:\s*\{.*?"(?:recentchanges|usercontribs|allrevisions|pages)"\s*:\s*[\[{]'
    rb'|"error"\s*:\s*\{\s*"code"',
    re.DOTALL,
)
_BETWEEN = b"[], \t\n"

_Row = dict[str, Any]


class _Page(msgspec.Struct):
    title: str = ""
    ns: int = 0
    pageid: int | None = None
    revisions: list[_Row] = []


class _Query(msgspec.Struct):
    recentchanges: list[_Row] = []
    usercontribs: list[_Row] = []
    allrevisions: list[_Page] = []
    pages: dict[str, _Page] | list[_Page] = []


class _Response(msgspec.Struct):
    query: _Query = msgspec.field(default_factory=_Query)
    error: dict[str, Any] | None = None
    more: dict[str, Any] | None = msgspec.field(name="continue", default=None)


def is_api(head: bytes) -> bool:
    return bool(_START.match(head) and _BODY.search(head[:65_536]))


def read_api(chunks: Iterator[bytes], options: ReadOptions, note: Note) -> Table:
    chunks = chain([PREAMBLE.sub(b"", next(chunks), count=1)], chunks)
    groups, head = _edits(_responses(chunks), note), Objects()
    while len(head) < SAMPLE_ROWS and (group := next(groups, None)) is not None:
        head += group
    if not head:
        raise BadInput("the API's response holds no recent changes, contributions or revisions")
    if not options.user_column and not any(b'"user' in edit for _, edit in head):
        raise BadInput(
            "the edits have no user; ask the API for it, as in rcprop=user|title|timestamp"
        )
    return read_objects("MediaWiki's API", head, groups, options, "edit")


def _edits(responses: Iterable[_Response], note: Note) -> Iterator[Objects]:
    """Number the edits. Responses may overlap, so each revision is given once."""
    numbers, repeats, repeated, is_whole = count(1), Repeats(), 0, True
    for response in responses:
        rows = list(_rows(response.query))
        new = [row for row in rows if not (row.get("revid") and repeats.has_seen(_identity(row)))]
        repeated, is_whole = repeated + len(rows) - len(new), response.more is None
        yield [(next(numbers), msgspec.json.encode(row)) for row in new]
    if repeated:
        note(f"skipped {counted(repeated, 'record')} {REPEATED}")
    if not is_whole:
        note("the last response says `continue`, so the wiki has more than this file holds")


def _identity(row: _Row) -> str:
    """A change of category has the id of the revision that caused it."""
    return f"{row['revid']} {row.get('timestamp')} {row.get('type') in (None, 'edit', 'new')}"


def _rows(query: _Query) -> Iterator[_Row]:
    yield from chain(query.recentchanges, query.usercontribs)
    pages = query.pages.values() if isinstance(query.pages, dict) else query.pages
    for page in chain(query.allrevisions, pages):
        for revision in page.revisions:
            yield {"ns": page.ns, "title": page.title, "pageid": page.pageid} | revision


def _responses(chunks: Iterable[bytes]) -> Iterator[_Response]:
    numbers, rest = count(1), b""
    for chunk in chunks:
        rest, start = (rest + chunk).lstrip(_BETWEEN), 0
        places, marks, depths = nesting(rest)
        for end in places[(marks == ord("}")) & (depths <= 0)].tolist():
            yield _response(rest[start : end + 1].lstrip(_BETWEEN), next(numbers))
            start = end + 1
        rest = rest[start:]
        if len(rest) > MAX_RESPONSE_BYTES:
            limit = f"the limit of {MAX_RESPONSE_BYTES:,} bytes"
            raise TooLarge(f"response {next(numbers)} is over {limit}")
    if rest.strip(_BETWEEN):
        raise BadInput(f"response {next(numbers)} is truncated")


def _response(data: bytes, number: int) -> _Response:
    try:
        response = msgspec.json.decode(data, type=_Response)
    except JSON_ERRORS as error:
        raise BadInput(f"response {number}: {json_fault(data, error)}") from None
    if response.error is not None:
        code = shown(str(response.error.get("code")))
        raise BadInput(f"response {number} is the API's error {code}; ask for it again")
    return response
