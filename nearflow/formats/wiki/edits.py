"""An edit, whichever format it came in; which edits to keep; and how they become cells."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import pyarrow as pa

from nearflow.formats.tables.table import Cells, Fault, Note, counted, shown
from nearflow.formats.tables.times import parse_iso
from nearflow.schemas.batch import tag_column
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions
from nearflow.schemas.tags import SEPARATOR

# MediaWiki's canonical namespaces, which every wiki accepts beside its own names for them.
_SUBJECTS = {
    2: "User",
    4: "Project",
    6: "File",
    8: "MediaWiki",
    10: "Template",
    12: "Help",
    14: "Category",
    828: "Module",
}
_PREFIXES = {1: "Talk"} | _SUBJECTS | {key + 1: f"{name} talk" for key, name in _SUBJECTS.items()}
NAMESPACES = {name: key for key, name in _PREFIXES.items()} | {"Image": 6, "Image talk": 7}

_ANONYMOUS = re.compile(
    r"[0-9]{1,3}(?:\.[0-9]{1,3}){2}\.(?:[0-9]{1,3}|xxx)"  # The oldest edits mask the last part.
    r"|(?=.*::|(?:.*:){7})[0-9A-Fa-f]{0,4}(?::[0-9A-Fa-f]{0,4}){2,7}"
    r"|~[0-9]{4}(?:-[0-9]+)+"
)
_USER_TAGS = {
    (False, False): "",
    (True, False): "bot",
    (False, True): "anonymous",
    (True, True): f"bot{SEPARATOR}anonymous",
}
_BOT_NAME = re.compile("(?i:bot)(?![a-z])")

REMEMBERED_EDITS = 500_000
"""A repeat is noticed at least this far back."""

BOT_RULE = "nothing here marks bots, so --no-bots drops names with a word that ends in 'bot'"
NOT_EDITS = "other than edits"
NOT_SELECTED = "that the flags leave out"
HIDDEN = "with a hidden contributor"
REPEATED = "repeating an earlier edit"


class Edit(NamedTuple):
    wiki: str
    user: str | None
    """None if the contributor is hidden."""
    title: str
    """With spaces, and with the prefix of its namespace."""
    namespace: int
    time: float
    bot: bool
    anonymous: bool
    identity: str = ""
    """Equal for the same edit, whichever stream reports it. Empty if it has no id."""

    def user_tags(self) -> str:
        return user_tags(self.bot, self.anonymous)

    def page_tags(self) -> str:
        return f"ns:{self.namespace}" + (f"{SEPARATOR}wiki:{self.wiki}" if self.wiki else "")


Record = Edit | Fault | str
"""What a record turned out to be. A string says why it is no edge, as in `skipped 3 …`."""

Records = Iterable[tuple[int, Record]]
"""The records of one part of a file, each with its line."""


def is_anonymous(user: str) -> bool:
    """Tell whether a name is an IP address or that of a temporary account."""
    return _ANONYMOUS.fullmatch(user) is not None


def is_bot_name(user: str) -> bool:
    """Guess, for data that does not mark its bots."""
    return _BOT_NAME.search(user) is not None


def user_tags(bot: bool, anonymous: bool) -> str:
    return _USER_TAGS[bot, anonymous]


def prefixed(title: str, namespace: int) -> str:
    """Namespaces that each wiki defines for itself go by number, as in `ns100:Physics`."""
    return f"{_PREFIXES.get(namespace) or f'ns{namespace}'}:{title}" if namespace else title


def namespace_of(title: str, namespaces: dict[str, int] = NAMESPACES) -> int:
    prefix, colon, _ = title.partition(":")
    return namespaces.get(prefix, 0) if colon else 0


def parse_time(text: str) -> float:
    try:
        return parse_iso(text)
    except ValueError:
        raise BadInput(f"time {shown(text)} is not a date such as 2024-03-01T10:00:00Z") from None


class Repeats:
    """Remembers the latest edits by their hashes, in two generations, so its size is bounded."""

    def __init__(self) -> None:
        self._older, self._newer = set[int](), set[int]()

    def has_seen(self, identity: str) -> bool:
        key = hash(identity)
        if key in self._newer or key in self._older:
            return True
        if len(self._newer) == REMEMBERED_EDITS:
            self._older, self._newer = self._newer, set()
        self._newer.add(key)
        return False


class EditFilter:
    """What --wiki, --namespace, --no-bots and --no-anonymous let through."""

    def __init__(self, options: ReadOptions) -> None:
        self._wikis = frozenset(options.wikis)
        self._namespaces = frozenset(options.namespaces)
        self._no_bots, self._no_anonymous = options.no_bots, options.no_anonymous

    def keeps(self, edit: Edit) -> bool:
        """Apply the flags alone: an edit that is kept may still have a hidden contributor."""
        return not (
            (self._wikis and edit.wiki not in self._wikis)
            or (self._namespaces and edit.namespace not in self._namespaces)
            or (self._no_bots and edit.bot)
            or (self._no_anonymous and edit.anonymous)
        )


class PageNames:
    """Keeps equal titles of different wikis apart, as `Title` and `dewiki:Title`.

    If exactly one wiki is selected, its titles are plain, and if several are, none is. With no
    selection, `first_is_plain` lets the first wiki that is seen keep plain titles.
    """

    def __init__(self, options: ReadOptions, *, first_is_plain: bool = False) -> None:
        self.plain_wiki = options.wikis[0] if len(set(options.wikis)) == 1 else None
        self.has_qualified = False
        self._first_is_plain = first_is_plain and not options.wikis

    def name(self, edit: Edit) -> str:
        return self.prefix(edit.wiki) + edit.title

    def prefix(self, wiki: str) -> str:
        if self.plain_wiki is None and self._first_is_plain:
            self.plain_wiki = wiki
        if wiki == self.plain_wiki:
            return ""
        self.has_qualified = True
        return f"{wiki}:"


def select(
    groups: Iterable[Records], options: ReadOptions, note: Note, names: PageNames | None = None
) -> Iterator[Cells]:
    """Yield the cells of each group, and at the end note what was skipped or renamed."""
    names = names or PageNames(ReadOptions(), first_is_plain=True)
    edit_filter, repeats, skipped = EditFilter(options), Repeats(), Counter[str]()
    for records in groups:
        lines, edits, faults = [], [], []
        for line, record in records:
            if isinstance(record, str):
                skipped[record] += 1
            elif isinstance(record, Fault):
                faults.append(record)
            elif record.identity and repeats.has_seen(record.identity):
                skipped[REPEATED] += 1
            elif not edit_filter.keeps(record):
                skipped[NOT_SELECTED] += 1
            elif record.user is None:
                skipped[HIDDEN] += 1
            elif not record.title:
                faults.append(Fault(line, "the page has no title"))
            else:
                lines.append(line)
                edits.append(record)
        users = pa.array([edit.user for edit in edits], pa.string())
        pages = pa.array([names.name(edit) for edit in edits], pa.string())
        times = pa.array([edit.time for edit in edits], pa.float64())
        editor_tags = tag_column([edit.user_tags() for edit in edits])
        page_tags = tag_column([edit.page_tags() for edit in edits])
        yield Cells(lines, users, pages, None, times, faults, editor_tags, page_tags)
    report(skipped, names, note)


def report(skipped: Counter[str], names: PageNames, note: Note) -> None:
    for reason, count in (+skipped).items():
        note(f"skipped {counted(count, 'record')} {reason}")
    if names.has_qualified:
        plain = f", except in {shown(names.plain_wiki)}, the first" if names.plain_wiki else ""
        note(f"pages are named wiki:Title{plain}; a single --wiki gives plain titles")
