"""Treat the rows of a table as edits.py treats a wiki's edits, a whole column at a time.

Rows that are no edits are dropped, the flags select among the rest, titles that would collide
get their namespace and their wiki, and both sides get their tags.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.tables.table import (
    Cells,
    Fault,
    Note,
    Table,
    each_value,
    rows_where,
    sample,
    shown,
)
from nearflow.formats.tables.tag_cells import joined_tags
from nearflow.formats.wiki.edits import (
    HIDDEN,
    NOT_EDITS,
    NOT_SELECTED,
    PageNames,
    is_anonymous,
    is_bot_name,
    prefixed,
    report,
    user_tags,
)
from nearflow.formats.wiki.fields import FALSE, OTHER_CHANGES, database_name, namespace_number
from nearflow.schemas.arrays import Flags
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

_PREFIXED = r"^[^:]+(:|%3A)[^ _]"  # `Talk:Tea`, but not `Alien: Covenant`


class WikiRows:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._roles, self._unit, self._options = table.roles, table.unit, options
        self._names = PageNames(options, first_is_plain=True)
        self._skipped = Counter[str]()
        self._has_prefixes: bool | None = None
        self._are_numbers: bool | None = None

    def select(self, rows: Iterable[Cells], note: Note) -> Iterator[Cells]:
        for cells in rows:
            cells = self._selected(self._with_addresses(cells))
            yield self._tagged(self._titled(cells))
        if self._has_prefixes is False:
            note("titles outside namespace 0 are given its prefix, as in 'Talk:Tea'")
        report(self._skipped, self._names, note)

    def _with_addresses(self, cells: Cells) -> Cells:
        if (addresses := cells.fields.get("address")) is None:
            return cells
        is_nameless = _is_empty(cells.users) & rows_where(addresses, is_anonymous)
        return replace(cells, users=pc.if_else(is_nameless, addresses, cells.users))

    def _selected(self, cells: Cells) -> Cells:
        options = self._options
        if "type" in cells.fields:
            is_other = rows_where(cells.fields["type"], _is_other_change)
            cells = self._without(cells, is_other, NOT_EDITS)
        if "namespace" in cells.fields:
            cells = self._with_good_namespaces(cells)
        if options.wikis:
            is_other = rows_where(
                cells.fields["wiki"],
                lambda wiki: not {wiki, database_name(wiki)} & {*options.wikis},
            )
            cells = self._without(cells, is_other, NOT_SELECTED)
        if options.namespaces:
            cells = self._without(cells, ~self._in_namespaces(cells), NOT_SELECTED)
        if options.no_bots:
            cells = self._without(cells, self._by_bots(cells), NOT_SELECTED)
        if options.no_anonymous:
            cells = self._without(cells, self._anonymous(cells), NOT_SELECTED)
        if self._roles.is_wiki:
            cells = self._without(cells, _is_empty(cells.users) & ~_is_empty(cells.items), HIDDEN)
        return cells

    def _without(self, cells: Cells, is_dropped: Flags, reason: str) -> Cells:
        self._skipped[reason] += int(is_dropped.sum())
        return cells.keeping(~is_dropped)

    def _with_good_namespaces(self, cells: Cells) -> Cells:
        """Where the first namespaces are numbers, a word among them is a fault."""
        column = cells.fields["namespace"]
        if self._are_numbers is None and (top := sample(column)):
            self._are_numbers = 2 * sum(text[-1:].isdecimal() for text in top) > len(top)
        if not self._are_numbers:
            return cells
        is_bad = rows_where(column, _is_unknown)
        faults = [
            Fault(cells.lines[row], f"the namespace is {shown(column[row].as_py())}, not a number")
            for row in np.flatnonzero(is_bad).tolist()
        ]
        return replace(cells.keeping(~is_bad), faults=[*cells.faults, *faults])

    def _in_namespaces(self, cells: Cells) -> Flags:
        """Names differ from wiki to wiki, so an unknown one only tells articles from the rest."""
        column, wanted = cells.fields["namespace"], set(self._options.namespaces)
        is_unknown = rows_where(column, _is_unknown)
        if wanted != {0} and is_unknown.any():
            row = int(is_unknown.argmax())
            raise BadInput(
                f"{self._unit} {cells.lines[row]}: --namespace does not know the number of "
                f"{shown(column[row].as_py())}; select by name, with --where COLUMN=NAME"
            )
        return rows_where(column, lambda text: namespace_number(text or "0") in wanted)

    def _by_bots(self, cells: Cells) -> Flags:
        is_bot = _is_marked(cells, "bot")
        if self._roles.is_wiki and "bot" not in self._roles.columns:
            return is_bot | rows_where(cells.users, is_bot_name)
        return is_bot

    def _anonymous(self, cells: Cells) -> Flags:
        anonymous = _is_marked(cells, "anonymous")
        for names in (cells.users, cells.fields.get("address")) if self._roles.is_wiki else ():
            if names is not None:
                anonymous = anonymous | rows_where(names, is_anonymous)
        return anonymous

    def _titled(self, cells: Cells) -> Cells:
        titles = cells.items
        if "namespace" in self._roles.title_parts:
            titles = self._with_namespaces(titles, cells.fields["namespace"])
        if "wiki" in self._roles.title_parts:
            wikis = each_value(cells.fields["wiki"], database_name, pa.string())
            titles = _joined(each_value(wikis, self._wiki_prefix, pa.string()), titles)
        return replace(cells, items=titles)

    def _wiki_prefix(self, wiki: str) -> str:
        return self._names.prefix(wiki) if wiki else ""

    def _with_namespaces(self, titles: pa.StringArray, namespaces: pa.StringArray) -> pa.Array:
        """The API's titles begin with their namespace, but the database's do not.

        The first titles outside namespace 0 show which kind the table has.
        """
        prefixes = each_value(namespaces, _prefix, pa.string())
        if self._has_prefixes is None:
            others = titles.filter(~_is_empty(prefixes) & ~_is_empty(titles)).unique()
            if len(others):
                share = pc.mean(pc.match_substring_regex(others, _PREFIXED)).as_py()
                self._has_prefixes = share > 0.5
        return titles if self._has_prefixes else _joined(prefixes, titles)

    def _tagged(self, cells: Cells) -> Cells:
        kinds = self._by_bots(cells) + 2 * self._anonymous(cells)
        tags = pa.array([user_tags(bool(kind & 1), bool(kind & 2)) for kind in range(4)])
        page_tags = [
            each_value(cells.fields[role], tag, pa.string())
            for role, tag in (("namespace", _namespace_tag), ("wiki", _wiki_tag))
            if role in cells.fields
        ]
        return replace(
            cells,
            user_tags=joined_tags(cells.user_tags, tags.take(kinds) if kinds.any() else None),
            item_tags=joined_tags(cells.item_tags, *page_tags),
        )


def _is_empty(column: pa.StringArray) -> Flags:
    return np.asarray(pc.equal(column, ""))


def _is_unknown(namespace: str) -> bool:
    return bool(namespace) and namespace_number(namespace) is None


def _is_other_change(text: str) -> bool:
    return re.fullmatch(OTHER_CHANGES, text) is not None


def _is_marked(cells: Cells, role: str) -> Flags:
    if role not in cells.fields:
        return np.zeros(len(cells.lines), bool)
    return rows_where(cells.fields[role], lambda text: not re.fullmatch(FALSE, text))


def _joined(prefixes: pa.StringArray, titles: pa.StringArray) -> pa.StringArray:
    """An empty title stays empty, so that its row is still refused."""
    return pc.if_else(_is_empty(titles), "", pc.binary_join_element_wise(prefixes, titles, ""))


def _prefix(namespace: str) -> str:
    number = namespace_number(namespace or "0")
    return f"{namespace}:" if number is None else prefixed("", number)


def _namespace_tag(namespace: str) -> str:
    number = namespace_number(namespace)
    return "" if number is None else f"ns:{number}"


def _wiki_tag(wiki: str) -> str:
    return wiki and f"wiki:{database_name(wiki)}"
