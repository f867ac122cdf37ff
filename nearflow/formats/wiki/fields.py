"""Find the columns that a table of a wiki's edits has beside its editors and pages.

A column called `namespace`, `type` or `bot` may mean anything, so its values must fit too,
unless a flag such as --namespace asks for it.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from nearflow.formats.tables.columns import Columns, columns_named, is_named
from nearflow.formats.tables.sample import Sample
from nearflow.formats.wiki.edits import BOT_RULE, NAMESPACES, is_anonymous
from nearflow.schemas.errors import BadInput
from nearflow.schemas.reading import ReadOptions

FALSE = "(?i:false|f|no|n|0|0.0|null|none|nan|na)?"
OTHER_CHANGES = r"(mw\.)?(log|categorize)|external|wb|flow|[356]|142|page|user"
"""Kinds of row that are no edits, in recent changes and in mediawiki_history."""

FIELD_ROLES = {"namespace", "wiki", "type", "bot", "anonymous"}

_BOOLEAN = rf"{FALSE}|(?i:true|t|yes|y|1|1.0)"
_CHANGES = rf"(mw\.)?(edit|new)|revision|[01]|{OTHER_CHANGES}"
_DATABASE = r"[a-z0-9_]+wik(i[a-z]*|tionary)"
_DOMAIN = re.compile(r"#?([a-z-]+)\.(wik[a-z]+)(?:\.org)?")
_NUMBER = r"-?\d{1,5}(\.0)?"
_NAMESPACES = NAMESPACES | {"Main": 0, "(Main)": 0, "Wikipedia": 4, "Wikipedia talk": 5}
_NAMESPACES |= {"Special": -1, "Media": -2}
_WIKI_NAMES = r"rev(id|timestamp|usertext|page|actor)|rc(id|title)|actorname|eventusertext"
_TITLE_NAMES = r".*title|page(name)?|article|item(name)?"
_PAGE_ID_NAMES = r"(page|article|item)id|revpage"

# For each role, pairs of patterns for a column's name and for its values, best first.
_FIELDS = {
    "namespace": [(r"(page|rc|ar)?(namespace|ns)(id)?", _NUMBER)],
    "wiki": [
        ("wiki(db|id)?", rf"(?!(?:{_BOOLEAN})$)#?[a-z][a-z0-9_.-]*"),
        ("database|dbname", _DATABASE),
    ],
    "type": [("evententity|rcsource|rctype", _CHANGES), ("(change)?type", _CHANGES)],
    "bot": [("(rc|user|eventuser)?(is)?(ro)?bot", _BOOLEAN), ("eventuserisbotby", ".*")],
    "anonymous": [("(user|eventuser)?(is)?anon(ymous)?", _BOOLEAN)],
}
_FLAGS = {
    "namespace": "--namespace",
    "wiki": "--wiki",
    "bot": "--no-bots",
    "anonymous": "--no-anonymous",
}


class WikiFields(NamedTuple):
    columns: Columns
    is_wiki: bool
    title_parts: list[str]
    advice: list[str]


def find_wiki_fields(
    sample: Sample, edge: Columns, conditions: Collection[int], options: ReadOptions
) -> WikiFields:
    """`edge` has the columns of an edge, and `conditions` those that --where looks at."""
    asked = _asked(options)
    found = {role: _find(sample, role, is_asked=role in asked) for role in _FIELDS}
    columns = {role: column for role, column in found.items() if column is not None}
    parts = [role for role in ("namespace", "wiki") if _is_part_of_title(sample, edge, found, role)]
    if "wiki" not in columns:
        columns |= _domain(sample)
    is_wiki = bool(columns.keys() & {"namespace", "wiki"}) or _has_wiki_marks(sample, columns)
    if not is_wiki or columns.get("type") in [*conditions, *edge.values()]:
        columns.pop("type", None)
    advice = []
    if is_wiki:
        columns |= _addresses(sample, edge)
        advice = _advice(sample, edge, columns, parts, options)
    _refuse(role for role in asked if role not in columns and not (is_wiki and _is_in_name(role)))
    return WikiFields(columns, is_wiki, parts, advice)


def refuse_selection(options: ReadOptions) -> None:
    """Raise if any flag selects edits, for a format that cannot tell which they are."""
    _refuse(_asked(options))


def namespace_number(text: str) -> int | None:
    """Return None for a name that only its own wiki knows."""
    if re.fullmatch(_NUMBER, text):
        return int(text.removesuffix(".0"))
    return _NAMESPACES.get(text.replace("_", " "))


def database_name(text: str) -> str:
    """Spell `#en.wikipedia` and `en.wikipedia.org` as `enwiki`."""
    if not (domain := _DOMAIN.fullmatch(text)):
        return text
    site, family = domain[1].replace("-", "_"), domain[2]
    if family == "wikidata":
        return "wikidatawiki"
    return site + ("wiki" if family in ("wikipedia", "wikimedia") else family)


def _asked(options: ReadOptions) -> list[str]:
    given = options.namespaces, options.wikis, options.no_bots, options.no_anonymous
    return [role for role, value in zip(_FLAGS, given, strict=True) if value]


def _is_in_name(role: str) -> bool:
    return role in ("bot", "anonymous")


def _refuse(roles: Iterable[str]) -> None:
    for role in roles:
        raise BadInput(
            f"{_FLAGS[role]} needs a column called {role!r}, and there is none; "
            "leave it out, or select rows with --where COLUMN=VALUE"
        )


def _find(sample: Sample, role: str, *, is_asked: bool) -> int | None:
    for names, values in _FIELDS[role]:
        for column in (at for at, name in enumerate(sample.names) if is_named(name, names)):
            if is_asked or _fits(sample, role, column, values):
                return column
    return None


def _fits(sample: Sample, role: str, column: int, pattern: str) -> bool:
    if not sample.filled(column):
        return _is_in_name(role)  # The API marks these with an empty string.
    if role == "namespace" and {"Main", "(Main)", "Talk"} & set(sample.values(column)):
        return True
    if role == "type" and sample.mostly(column, str.isdecimal):
        return is_named(sample.names[column], "rctype")
    return sample.mostly(column, re.compile(pattern).fullmatch)


def _domain(sample: Sample) -> Columns:
    """Find a wiki that is given by its address, as in Druid's `channel`."""
    for column, name in enumerate(sample.names):
        is_likely = is_named(name, "channel|servername|domain|project|site")
        if is_likely and sample.mostly(column, _DOMAIN.fullmatch):
            return {"wiki": column}
    return {}


def _has_wiki_marks(sample: Sample, columns: Columns) -> bool:
    if "type" in columns and sample.matches(columns["type"], "edit|new|log|categorize|external"):
        is_of_pages = any(is_named(name, ".*title|page") for name in sample.names)
        if is_of_pages and {"edit", "categorize"} & set(sample.values(columns["type"])):
            return True
    marks = sum(is_named(name, _WIKI_NAMES) for name in sample.names)
    return marks > 0 and any(is_named(name, ".*page.*|rctitle|articleid") for name in sample.names)


def _is_part_of_title(
    sample: Sample, edge: Columns, found: Mapping[str, int | None], role: str
) -> bool:
    """A page's id is unique within its wiki, but its title only within its namespace."""
    if found[role] in (None, edge["user"], edge["item"]):
        return False
    name = sample.names[edge["item"]]
    if role == "wiki":
        return is_named(name, f"{_TITLE_NAMES}|{_PAGE_ID_NAMES}")
    are_ids = not is_named(name, ".*title") and sample.matches(edge["item"], "[0-9]+")
    return is_named(name, _TITLE_NAMES) and not are_ids


def _addresses(sample: Sample, edge: Columns) -> Columns:
    """wikiq and WikiChron keep an anonymous editor's address in the column of ids."""
    for column in columns_named(sample.names, "user"):
        if column != edge["user"] and is_named(sample.names[column], "(editor|contributor)id"):
            return {"address": column}
    return {}


def _advice(
    sample: Sample, edge: Columns, columns: Columns, parts: list[str], options: ReadOptions
) -> list[str]:
    advice = [BOT_RULE] if options.no_bots and "bot" not in columns else []
    is_mixed = "wiki" in columns and len(set(sample.values(columns["wiki"]))) > 1
    if is_mixed and "wiki" not in parts and len(options.wikis) != 1:
        advice.append("equal titles on different wikis are one item; --wiki NAME reads one wiki")
    if "address" in columns and not options.no_anonymous:
        pairs = zip(sample.values(edge["user"]), sample.values(columns["address"]), strict=False)
        if any(user == "Anonymous" and is_anonymous(address) for user, address in pairs):
            advice.append(
                "all anonymous editors are one user, 'Anonymous'; pass --no-anonymous, "
                f"or {sample.flags({'user': columns['address']})} to tell them apart"
            )
    return advice
