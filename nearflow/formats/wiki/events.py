"""One event of Wikimedia's recentchange, revision-create or page_change stream."""

import re
from typing import NamedTuple, TypeVar

import msgspec

from nearflow.formats.tables.json_objects import JSON_ERRORS, json_fault
from nearflow.formats.tables.table import shown
from nearflow.formats.wiki.edits import Edit, is_anonymous, namespace_of, parse_time
from nearflow.schemas.errors import BadInput

Value = TypeVar("Value")

MOST_NAMED_KINDS = 10

_OTHER_RECENT_CHANGES = "log", "categorize", "external"
_OTHER_PAGE_CHANGES = "move", "delete", "undelete", "visibility_change"


class UnknownEvent(NamedTuple):
    """An event that may or may not be an edit."""

    kind: str


class UnknownKinds:
    """Names the first few kinds, so that no stream can flood a report with them."""

    def __init__(self) -> None:
        self._named: set[str] = set()

    def phrase(self, event: UnknownEvent) -> str:
        """Return words to follow "3 events"."""
        if len(self._named) < MOST_NAMED_KINDS:
            self._named.add(event.kind)
        is_named = event.kind in self._named
        return f"of the unknown kind {shown(event.kind)}" if is_named else "of other unknown kinds"


class _Meta(msgspec.Struct):
    id: str | None = None
    domain: str | None = None
    stream: str | None = None
    topic: str | None = None


class _Envelope(msgspec.Struct):
    """Enough of any event to tell whether it is an edit."""

    schema: str = msgspec.field(name="$schema", default="")
    meta: _Meta = msgspec.field(default_factory=_Meta)
    type: str | int | None = None
    rev_id: int | None = None
    page_change_kind: str | None = None


class _Revisions(msgspec.Struct):
    new: int | None = None


class _RecentChange(msgspec.Struct):
    wiki: str
    title: str
    namespace: int
    timestamp: float
    user: str | None = None
    bot: bool | None = None
    revision: _Revisions | None = None


class _User(msgspec.Struct):
    user_text: str | None = None
    user_is_bot: bool | None = None  # in revision-create
    is_bot: bool | None = None  # in page_change
    is_temp: bool | None = None


class _RevisionCreate(msgspec.Struct):
    database: str
    page_title: str
    page_namespace: int
    rev_id: int
    rev_timestamp: str
    performer: _User | None = None


class _Page(msgspec.Struct):
    page_title: str
    namespace_id: int | None = None


class _Revision(msgspec.Struct):
    rev_id: int
    rev_dt: str
    editor: _User | None = None
    is_editor_visible: bool | None = None


class _PageChange(msgspec.Struct):
    wiki_id: str
    page: _Page
    revision: _Revision
    performer: _User | None = None


def read_event(data: bytes) -> Edit | UnknownEvent | None:
    """Return None for a canary, or what is known not to be an edit. Raise BadInput if malformed."""
    kind = _decode(data, _Envelope)
    if kind.meta.domain == "canary":
        return None
    if (change := kind.page_change_kind) is not None:
        if change in ("edit", "create"):
            return _page_change(_decode(data, _PageChange))
        return None if change in _OTHER_PAGE_CHANGES else UnknownEvent(f"page_change {change}")
    if kind.type is not None and (not kind.schema or "recentchange" in kind.schema):
        if kind.type in ("edit", "new"):
            return _recent_change(_decode(data, _RecentChange), kind.meta)
        if kind.schema or kind.rev_id is None:
            is_known = kind.type in _OTHER_RECENT_CHANGES
            return None if is_known else UnknownEvent(f"recentchange {kind.type}")
    if "revision/create" in kind.schema or (not kind.schema and kind.rev_id is not None):
        return _revision_create(_decode(data, _RevisionCreate))
    return UnknownEvent(re.sub(r"/[0-9.]+$", "", kind.schema) or kind.meta.stream or "no $schema")


def topic_of(data: bytes) -> str | None:
    """Return the Kafka topic that the server read an event from, if it says so."""
    return _decode(data, _Envelope).meta.topic


def _decode(data: bytes, shape: type[Value]) -> Value:
    try:
        return msgspec.json.decode(data, type=shape, strict=False)
    except msgspec.ValidationError as error:
        raise BadInput(f"not a Wikimedia event ({error})") from None
    except JSON_ERRORS as error:
        raise BadInput(json_fault(data, error)) from None


def _recent_change(event: _RecentChange, meta: _Meta) -> Edit:
    revision = event.revision.new if event.revision else None
    key = revision or meta.id or f"{event.timestamp}|{event.user}|{event.title}"
    editor = _User(event.user, is_bot=event.bot)
    return _edit(event.wiki, editor, event.title, event.namespace, event.timestamp, key)


def _revision_create(event: _RevisionCreate) -> Edit:
    title, time = event.page_title.replace("_", " "), parse_time(event.rev_timestamp)
    editor = event.performer or _User()
    return _edit(event.database, editor, title, event.page_namespace, time, event.rev_id)


def _page_change(event: _PageChange) -> Edit:
    page, revision = event.page, event.revision
    is_hidden = revision.is_editor_visible is False
    editor = (None if is_hidden else revision.editor or event.performer) or _User()
    title, time = page.page_title.replace("_", " "), parse_time(revision.rev_dt)
    namespace = namespace_of(title) if page.namespace_id is None else page.namespace_id
    return _edit(event.wiki_id, editor, title, namespace, time, revision.rev_id)


def _edit(wiki: str, editor: _User, title: str, namespace: int, time: float, key: object) -> Edit:
    user, is_bot = editor.user_text or None, bool(editor.is_bot or editor.user_is_bot)
    anonymous = bool(editor.is_temp) or is_anonymous(user or "")
    return Edit(wiki, user, title, namespace, time, is_bot, anonymous, f"{wiki}:{key}")
