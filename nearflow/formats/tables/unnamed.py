"""The roles of columns that have no names.

They are the user, the item, the weight and the time, in that order, unless the values show that
a time or the kind of event stands where an id should.
"""

import re
from collections.abc import Sequence
from itertools import groupby, pairwise
from statistics import median

from nearflow.formats.tables.columns import ROLES, Columns, requested
from nearflow.formats.tables.numbers import is_number
from nearflow.formats.tables.sample import Sample
from nearflow.formats.tables.table import counted
from nearflow.formats.tables.times import is_date
from nearflow.formats.tables.unread_times import is_clear_date
from nearflow.schemas.errors import BadInput
from nearflow.schemas.query import SIDES
from nearflow.schemas.reading import ReadOptions

ADJACENCY_ADVICE = "if each line is a user and then all of its items, pass --format adjacency"

_SMALLEST_EPOCH = 1e8  # 1973
# Unix times from 2001 to 2033, in seconds or smaller units, and digits such as 20240325120000.
_CLOCK = r"1[0-9]{9}(\.[0-9]+|[0-9]{3}|[0-9]{6})?|20[0-3][0-9][01][0-9][0-3][0-9][0-2][0-9]{5}"
_EVENT = (
    r"(?i)(page_?)?view(ed)?|click(ed)?|(un)?star(red)?|(un|dis)?liked?|read|play(ed)?|buy|pv"
    r"|purchased?|(add_?to_?|remove_?from_?)?cart|fav(ou?rite)?|transaction|order|checkout|edit"
    r"|new|rated?|rating|watch(ed)?|listen|share|comment|follow|download|visit|impression|fork"
)
_FRACTION = re.compile(r"-?[0-9]+\.[0-9]*[1-9][0-9]*")
_PRODUCT = re.compile(r"B[0-9A-Z]{9}|[0-9]{9}[0-9X]")
_REVIEWER = re.compile(r"A(?=.*[0-9])[0-9A-Z]{9,27}")


def by_position(
    sample: Sample, flagged: Columns, options: ReadOptions
) -> tuple[Columns, list[str]]:
    """Return the columns, and advice on what else they might be."""
    sides = [side for side in SIDES if side not in flagged]
    width = _filled_width(sample)
    free = [column for column in range(width) if column not in flagged.values()]
    if len(free) < len(sides):
        raise BadInput(
            f"no header, and rows of {counted(sample.width, 'field')}; "
            "set --user-column and --item-column by number, or --delimiter"
        )
    ids = _id_columns(sample, free, len(sides), has_time="time" in flagged)
    columns = flagged | dict(zip(sides, ids, strict=True))
    if len(free) > len(ROLES) and not flagged.keys() & set(ROLES):
        _require_landmark(sample, free, ids)
    rest = [column for column in free if column not in ids]
    is_narrow = width <= len(ROLES) + sum(role not in ROLES for role in flagged)
    guesses = _weight_and_time(sample, rest, max(map(columns.__getitem__, SIDES)), is_narrow)
    guesses = {role: at for role, at in guesses.items() if requested(options)[role] is None}
    return columns | guesses, _advice(sample, columns | guesses, guesses)


def may_hold_ids(sample: Sample, column: int) -> bool:
    return bool(sample.filled(column)) and not (
        sample.mostly(column, is_clear_date)
        or sample.matches(column, _EVENT)
        or sample.mostly(column, _FRACTION.fullmatch)
    )


def _filled_width(sample: Sample) -> int:
    """Leave out the empty columns that delimiters at the end of every row add to the usual four."""
    width = sample.width
    while width > len(ROLES) and not sample.filled(width - 1):
        width -= 1
    return width


def _id_columns(sample: Sample, free: list[int], count: int, *, has_time: bool) -> list[int]:
    """Choose `count` of the free columns."""
    first, spare = free[:count], free[count:]
    if count == 2 and _is_amazon_by_product(sample, *first):
        return first[::-1]
    strays = [at for at in first if _is_stray(sample, at, spare, has_time=has_time)]
    if not strays:
        if count == 2 and spare:
            _refuse_kinds(sample, first, spare[0])
        return first
    ids = [at for at in free if at not in strays and may_hold_ids(sample, at)][:count]
    if len(ids) < count:
        raise _in_doubt(sample, f"{sample.label(strays[0])} holds times or events, not ids", first)
    return ids


def _is_amazon_by_product(sample: Sample, first: int, second: int) -> bool:
    """Amazon's ratings of 2018 have the product first, and those of 2014 the reviewer."""
    return sample.mostly(first, _PRODUCT.fullmatch) and sample.mostly(second, _REVIEWER.fullmatch)


def _is_stray(sample: Sample, column: int, spare: list[int], *, has_time: bool) -> bool:
    """Tell whether a column holds times or kinds of event, where an id would usually stand."""
    if sample.mostly(column, lambda text: ":" in text and is_clear_date(text)):
        return True
    if not spare:
        return False
    if sample.matches(column, _EVENT):
        if not has_time and [at for at in spare if _is_clock(sample, at)] == spare[:1]:
            return False  # The row's time would have to become an id.
        return may_hold_ids(sample, spare[0]) and (column == 0 or not _are_scores(sample, spare[0]))
    if has_time or _are_scores(sample, spare[0]) or any(_is_clock(sample, at) for at in spare):
        return False
    if not sample.matches(column, _CLOCK):
        return sample.mostly(column, is_clear_date)
    times = [float(text) for text in sample.filled(column)]
    is_running = times == sorted(times) and 10 * len(set(times)) >= 9 * len(times) > 9
    if is_running or not sample.mostly(spare[0], is_number):
        return True
    if _recur_like_ids(times):
        return False
    ids = [at for at in range(3) if at != column]
    cause = f"{sample.label(column)} may hold ids or Unix times"
    raise _in_doubt(sample, cause, ids, {"time": column}, or_else=True)


def _recur_like_ids(numbers: list[float]) -> bool:
    """Times that span years do not keep coming back, unless they are rounded."""
    distinct = set(numbers)
    are_rounded = all(number % 60 == 0 for number in distinct)
    is_wide = max(distinct) > 1.05 * min(distinct)
    return is_wide and not are_rounded and len(list(groupby(numbers))) >= 3 * len(distinct)


def _is_clock(sample: Sample, column: int) -> bool:
    are_digits = sample.matches(column, rf"{_CLOCK}|[6-9][0-9]{{8}}")  # From 1989 on.
    return are_digits or sample.mostly(column, is_clear_date)


def _are_scores(sample: Sample, column: int) -> bool:
    """Tell whether a column plainly holds ratings or shares, and so cannot be the item."""
    if len(sample.values(column)) >= 8 and sample.matches(column, r"-?([0-9]|10)([.,][0-9]+)?"):
        return True
    return sample.mostly(column, _FRACTION.fullmatch)


def _refuse_kinds(sample: Sample, first: list[int], third: int) -> None:
    """Stop if a few words alternate where an id should be, and the weights look like ids."""
    for column in first:
        words = sample.values(column)
        if len(set(words)) > 8 or len(list(groupby(words))) < 20:
            continue
        if sample.matches(column, "[A-Za-z_]+") and sample.matches(third, "[0-9]{1,8}"):
            numbers = set(map(int, sample.filled(third)))
            if len(numbers) > 50 and median(numbers) > 100:
                ids = [at for at in (*first, third) if at != column]
                cause = f"{sample.label(column)} may hold ids or kinds of event"
                raise _in_doubt(sample, cause, ids, or_else=True)


def _require_landmark(sample: Sample, free: list[int], ids: list[int]) -> None:
    """Among many columns, only a time or an event beside the ids shows which they are."""
    is_marked = ids != free[:2] or sample.matches(free[2], _EVENT)
    if is_marked and all(all(sample.values(column)) for column in ids):
        return
    whole = [at for at in free if all(sample.values(at)) and may_hold_ids(sample, at)]
    times = [column for column in free if column not in whole[:2] and _is_clock(sample, column)]
    cause = f"no header, and rows of {sample.width} fields"
    error = _in_doubt(sample, cause, (whole + free)[:2], {"time": times[0]} if times else {})
    raise BadInput(f"{error}; {ADJACENCY_ADVICE}") if _are_lists(sample) else error


def _in_doubt(
    sample: Sample, cause: str, ids: list[int], more: Columns | None = None, or_else: bool = False
) -> BadInput:
    flags = sample.flags(dict(zip(SIDES, ids, strict=False)) | (more or {}))
    flags += f", or {sample.flags({'user': 0, 'item': 1})}" * or_else
    return BadInput(
        f"{cause}. The first row is {sample.first_row()}; name the columns, such as {flags}"
    )


def _weight_and_time(sample: Sample, rest: list[int], last_id: int, is_narrow: bool) -> Columns:
    rest = [column for column in rest if sample.filled(column)]
    early = [column for column in rest if column < last_id and _is_clock(sample, column)]
    times = {"time": early[0]} if early else {}
    if not is_narrow:
        return times
    rest = [at for at in rest if at not in early and not _are_words(sample, at)]
    if last_id > 1:
        rest = [column for column in rest if not _are_codes(sample, column)]
    if not rest:
        return times
    first, last = sample.values(rest[0]), sample.values(rest[-1])
    if _are_times(first) and (len(rest) == 1 or not _are_times(last)):
        return {"time": rest[0]} | times
    if len(rest) > 1 and (is_number(last[0]) or _are_times(last)):
        return {"weight": rest[0], "time": rest[-1]}
    return {"weight": rest[0]} | times


def _are_codes(sample: Sample, column: int) -> bool:
    """After ids in an unusual order, zeros or letters suggest a category rather than a weight."""
    is_lettered = any(re.fullmatch("[A-Z]", text) for text in sample.values(column))
    return is_lettered or sample.mostly(column, re.compile(r"0(\.0*)?").fullmatch)


def _are_words(sample: Sample, column: int) -> bool:
    """A few words among numbers are bad weights, which must be reported and not passed over."""
    values = sample.filled(column)[:50]
    numbers = sum(is_number(text) or is_date(text) for text in values)
    return sample.matches(column, _EVENT) or (len(values) > 2 and 4 * numbers < len(values))


def _are_times(values: Sequence[str]) -> bool:
    """Times are dates, or as large as Unix times, or a clock that never runs backwards.

    A few weights may well be in order by chance, so a clock must run for long or start at 0.
    """
    numbers = [float(value) for value in values if re.fullmatch(r"[0-9]+(\.[0-9]*)?", value)]
    if len(numbers) * 2 <= len(values):
        return sum(map(is_date, values[:20])) * 2 > len(values[:20])
    if min(numbers) >= _SMALLEST_EPOCH:
        return True
    if any(value.startswith("-") for value in values) or any(a > b for a, b in pairwise(numbers)):
        return False
    ticks = len(set(numbers))
    return (len(numbers) >= 100 and ticks >= 20) or (numbers[0] == 0 and ticks >= 8)


def _are_lists(sample: Sample) -> bool:
    """Tell whether the rows could be adjacency lists: small numbers, and a row for each user."""
    users = sample.values(0)
    are_numbers = all(sample.matches(column, "[0-9]{1,8}") for column in range(sample.width))
    return sample.width > 3 and len(set(users)) == len(users) and are_numbers


def _advice(sample: Sample, columns: Columns, guesses: Columns) -> list[str]:
    advice = []
    if len(guesses) == 1:
        [(role, column)] = guesses.items()
        other = "weight" if role == "time" else "time"
        if column > columns["item"] and sample.mostly(column, is_number):
            flags = sample.flags({other: column})
            advice.append(f"if {sample.label(column)} is a {other}, pass {flags}")
    return [*advice, ADJACENCY_ADVICE] if guesses and _are_lists(sample) else advice
