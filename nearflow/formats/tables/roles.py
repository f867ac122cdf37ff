"""Decide which column of a table is what. Every tabular format comes through `choose_roles`.

Flags come first. Then named.py or unnamed.py finds the user, the item, the weight and the time,
a lone column of dates may become the time, and wiki/fields.py finds what a wiki's table adds.
"""

from functools import partial

from nearflow.formats.tables.columns import (
    ROLES,
    Columns,
    columns_named,
    flagged_columns,
    is_named,
)
from nearflow.formats.tables.guards import GUARDED
from nearflow.formats.tables.named import by_name
from nearflow.formats.tables.sample import Sample
from nearflow.formats.tables.table import UNREAD_ROWS, Roles
from nearflow.formats.tables.times import look_like_days
from nearflow.formats.tables.unnamed import by_position
from nearflow.formats.tables.unread_times import holds_times, is_clear_date
from nearflow.formats.wiki.fields import find_wiki_fields
from nearflow.schemas.reading import ReadOptions

# What pandas, Polars, Spark, Arrow and R call the columns of a file without a header.
_PLACEHOLDER = r"(column|c|f|v|x)?[0-9]+"
# These dates describe a user or an item, and not the row.
_OTHER_DATES = (
    r".*(birth|dob|releas|publi|regist|sign|join|since|expir|found|launch|due|first|last).*"
    r"|(user|account|item|product|page).*"
)
_MOST_LISTED = 8


def choose_roles(sample: Sample, options: ReadOptions) -> Roles:
    """Raise BadInput, with flags that would work, if the user or the item is in doubt."""
    columns = flagged_columns(sample.names, sample.width, options)
    conditions = {role: columns.pop(role) for role in list(columns) if role.startswith("where ")}
    is_unnamed = all(is_named(name, _PLACEHOLDER) for name in sample.names)
    columns, advice = (by_position if is_unnamed else by_name)(sample, columns, options)
    taken = set(columns.values())
    dates = [] if "time" in columns or options.time_column else _dates(sample, taken)
    if len(dates) == 1:
        columns["time"] = dates[0]
    elif dates:
        advice.append(f"several columns hold times; to read one, pass {_time_flags(sample, dates)}")
    wiki = find_wiki_fields(sample, columns, conditions.values(), options)
    columns = {role: columns[role] for role in ROLES if role in columns} | columns | wiki.columns
    return Roles(
        columns | conditions,
        _summary(sample, columns),
        [*advice, *wiki.advice],
        partial(sample.unread, taken),
        is_time_guessed=len(dates) == 1,
        is_wiki=wiki.is_wiki,
        title_parts=wiki.title_parts,
    )


def _dates(sample: Sample, taken: set[int]) -> list[int]:
    """Return the free columns that hold the rows' times, or only the one with a known name."""
    names = sample.names or [""] * sample.width
    dates = [
        column
        for column, name in enumerate(names)
        if column not in taken
        and not is_named(name, _OTHER_DATES)
        and (not is_named(name, ".*id") or sample.mostly(column, is_clear_date))  # As in `paid`.
        and holds_times(name, sample.values(column)[:UNREAD_ROWS])
        and not look_like_days(sample.filled(column))
    ]
    return [column for column in columns_named(names, "other time") if column in dates][:1] or dates


def _time_flags(sample: Sample, dates: list[int]) -> str:
    return " or ".join(sample.flags({"time": column}) for column in dates[:_MOST_LISTED])


def _summary(sample: Sample, columns: Columns) -> str:
    summary = ", ".join(f"{role} = {sample.label(column)}" for role, column in columns.items())
    summary += "" if "weight" in columns else ", each row weighs 1"
    read = {*columns.values(), *(at for at, name in enumerate(sample.names) if name == GUARDED)}
    others = [sample.label(at) for at in range(sample.width) if at not in read]
    if len(others) > _MOST_LISTED:
        others[_MOST_LISTED - 1 :] = [f"and {len(others) - _MOST_LISTED + 1:,} more"]
    return f"{summary}; not read: {', '.join(others)}" if others else summary
