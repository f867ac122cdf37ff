"""A page's move to another title, in the recentchange or the page_change stream."""

from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from nearflow.formats.tables.json_objects import JSON_ERRORS
from nearflow.formats.wiki.edits import NAMESPACES, parse_time
from nearflow.schemas.errors import BadInput


class Title(NamedTuple):
    text: str
    namespace: int | None  # None if the event does not tell


class Move(NamedTuple):
    wiki: str
    old: Title
    new: Title
    time: float

    @property
    def identity(self) -> str:
        return f"{self.wiki}:{self.time:.0f}|{self.old.text}|{self.new.text}"


class _Target(msgspec.Struct):
    target: str


class _LoggedMove(msgspec.Struct):
    wiki: str
    title: str
    namespace: int
    timestamp: float
    log_params: _Target


class _MovedPage(msgspec.Struct):
    page_title: str
    namespace_id: int | None = None


class _Before(msgspec.Struct):
    page: _MovedPage


class _PageMove(msgspec.Struct):
    wiki_id: str
    dt: str
    page: _MovedPage
    prior_state: _Before


def read_move(data: bytes) -> Move | None:
    """Return None for any other event, or a canary. Raise BadInput if a move is malformed."""
    event: dict[str, Any] = {}
    with suppress(*JSON_ERRORS):
        event = msgspec.json.decode(data, type=dict[str, Any])
    if isinstance(meta := event.get("meta"), dict) and meta.get("domain") == "canary":
        return None
    try:
        if event.get("page_change_kind") == "move":
            return _page_move(msgspec.convert(event, _PageMove))
        if (event.get("type"), event.get("log_type")) == ("log", "move"):
            return _logged_move(msgspec.convert(event, _LoggedMove))
    except msgspec.ValidationError as error:
        raise BadInput(f"not a page move ({error})") from None
    return None


def _page_move(event: _PageMove) -> Move:
    """The prior state holds only what has changed."""
    old, new = event.prior_state.page, event.page
    namespace = new.namespace_id if old.namespace_id is None else old.namespace_id
    return Move(
        event.wiki_id,
        Title(old.page_title.replace("_", " "), namespace),
        Title(new.page_title.replace("_", " "), new.namespace_id),
        parse_time(event.dt),
    )


def _logged_move(event: _LoggedMove) -> Move:
    """The log names the new title alone, so its namespace is told from its prefix."""
    target = event.log_params.target
    prefix, colon, rest = target.partition(":")
    if not colon or rest.startswith(" "):
        namespace: int | None = 0
    elif event.title.startswith(f"{prefix}:"):
        namespace = event.namespace
    else:
        namespace = NAMESPACES.get(prefix)
    old, new = Title(event.title, event.namespace), Title(target, namespace)
    return Move(event.wiki, old, new, event.timestamp)
