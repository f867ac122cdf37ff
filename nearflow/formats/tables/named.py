"""The roles of columns that have names. The best name wins, unless the values contradict it."""

from collections import defaultdict

from nearflow.formats.tables.columns import Columns, columns_named, is_named, requested
from nearflow.formats.tables.numbers import is_number
from nearflow.formats.tables.sample import Sample
from nearflow.formats.tables.table import listed
from nearflow.formats.tables.times import is_date
from nearflow.formats.tables.unnamed import may_hold_ids
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import SIDES, Side
from nearflow.schemas.reading import ReadOptions

_ID = r".*(id|asin|sku|isbn|code)"
_ROW_ID = r"(review|rating|comment|row|event|transaction|rev|revision)?id|idx|index|unnamed:0|"
_TARGET = r"target(id)?|destination|dst|to|tonodeid"
_RATING = r"(review)?(rating|stars?|score)|overall|starrating"
_REVIEW = r"(review)?(text|body|content)|review|helpful.*|verified.*"


def by_name(sample: Sample, flagged: Columns, options: ReadOptions) -> tuple[Columns, list[str]]:
    """Return the columns, and advice on any choice that the names alone do not explain."""
    columns, advice = dict(flagged), []
    for role in (role for role, request in requested(options).items() if request is None):
        named = columns_named(sample.names, role)
        named += columns_named(sample.names, f"other {role}") if role in SIDES else []
        free = [column for column in dict.fromkeys(named) if column not in columns.values()]
        while len(free) > 1 and (doubt := _doubt(sample, role, free[0], free[1:])):
            flags = sample.flags({role: free[0]})
            advice.append(f"{sample.label(free.pop(0))} {doubt}; to read it anyway, pass {flags}")
        if free:
            columns[role] = free[0]
    if missing := [side for side in SIDES if side not in columns]:
        raise _no_column(sample, columns, missing)
    if "item" not in flagged:
        _refuse_review_titles(sample, columns)
    return columns, advice


def _doubt(sample: Sample, role: str, best: int, others: list[int]) -> str | None:
    """Say why the column with the best name must give way to one of the others."""
    if role == "time":
        is_time = [sample.mostly(at, _is_time) for at in (best, others[0])]
        return "holds no dates" if sample.filled(best) and is_time == [False, True] else None
    if role not in SIDES:
        return None
    if not sample.filled(best) and sample.filled(others[0]):
        return None if is_named(sample.names[best], "editor") else "holds no ids"
    ids = [column for column in others if is_named(sample.names[column], _ID)]
    doubt = _user_doubt if role == "user" else _item_doubt
    return doubt(sample, best, ids[0]) if ids else None


def _user_doubt(sample: Sample, best: int, ids: int) -> str | None:
    name = sample.names[best]
    if is_named(name, "source|src") and not _has_name(sample, _TARGET):
        is_few = len(set(sample.values(best))) < len(set(sample.values(ids)))
        return "seems to say where a row came from" if is_few else None
    if is_named(name, "author") and is_named(sample.names[ids], "(reviewer|reader|visitor)id"):
        return "seems to describe the item"
    return None


def _item_doubt(sample: Sample, best: int, ids: int) -> str | None:
    name = sample.names[best]
    if is_named(name, "title") and _are_headlines(sample, best, ids):
        return f"seems to be the title of the row, and not of its {sample.label(ids)}"
    is_of_pages = is_named(sample.names[ids], "(page|article|target)id")
    if is_named(name, "page") and not is_of_pages and sample.matches(best, "[0-9]{1,5}"):
        return None if _names_each(sample, best, ids) else "seems to hold page numbers"
    if is_named(name, "target") and sample.matches(best, "[01]") and len(sample.values(best)) > 2:
        return "holds only 0 and 1"
    return None


def _are_headlines(sample: Sample, titles: int, ids: int) -> bool:
    """Tell the titles of reviews from those of the things reviewed."""
    if is_named(sample.names[ids], "(page|article)id") and not _are_reviews(sample):
        return False  # A page that is moved keeps its id.
    names_each = _names_each(sample, titles, ids)
    if names_each is None:
        return _are_reviews(sample) or is_named(sample.names[ids], "(parent)?asin")
    return not names_each


def _names_each(sample: Sample, names: int, ids: int) -> bool | None:
    """Tell whether an id that recurs keeps its name. Return None if the rows cannot show it."""
    seen, owners = defaultdict(list), defaultdict(set)
    for id, name in zip(sample.values(ids), sample.values(names), strict=False):
        if id:
            seen[id].append(name)
            owners[name].add(id)
    steady = [len(set(given)) == 1 for given in seen.values() if len(given) > 1]
    if 2 * sum(steady) < len(steady):
        return False
    sharing = {id for group in owners.values() if len(group) > 1 for id in group}
    is_proven = 10 * sum(steady) >= 9 * len(steady) > 0 and 10 * len(sharing) <= len(seen)
    return is_proven or None


def _are_reviews(sample: Sample) -> bool:
    return _has_name(sample, _RATING) and _has_name(sample, _REVIEW)


def _refuse_review_titles(sample: Sample, columns: Columns) -> None:
    """Stop if the item would be a review's title, beside ids whose name is not a known one."""
    if not is_named(sample.names[columns["item"]], "title") or not _are_reviews(sample):
        return
    users = columns_named(sample.names, "user") + columns_named(sample.names, "other user")
    ids = [at for at in _spare(sample, columns) if is_named(sample.names[at], _ID)]
    ids = [column for column in ids if column not in users]
    if ids and all(_are_headlines(sample, columns["item"], column) for column in ids):
        raise BadInput(
            f"{sample.label(columns['item'])} seems to be the title of a review; pass "
            f"{sample.flags({'item': ids[0]})}, or {sample.flags({'item': columns['item']})}"
        )


def _no_column(sample: Sample, columns: Columns, missing: list[Side]) -> BadInput:
    spare = sorted(_spare(sample, columns), key=lambda at: not is_named(sample.names[at], _ID))
    likely: Columns = dict(zip(missing, spare, strict=False))
    flags = " and ".join(f"--{side}-column" for side in missing)
    advice = f"name {'them' if missing[1:] else 'it'} with {flags}"
    if len(likely) == len(missing):
        advice += f", such as {sample.flags(likely)}"
    return BadInput(f"no {' or '.join(missing)} column among {listed(sample.names)}; {advice}")


def _spare(sample: Sample, columns: Columns) -> list[int]:
    """Return the columns without a role that could hold users or items."""
    return [
        column
        for column, name in enumerate(sample.names)
        if column not in columns.values()
        and not is_named(name, f"{_ROW_ID}|{_RATING}")
        and may_hold_ids(sample, column)
    ]


def _has_name(sample: Sample, pattern: str) -> bool:
    return any(is_named(name, pattern) for name in sample.names)


def _is_time(text: str) -> bool:
    return is_number(text) or is_date(text)
