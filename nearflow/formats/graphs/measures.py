"""Which of an edge's columns or attributes is its length, and which only look like one."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from nearflow.formats.tables.numbers import is_number
from nearflow.formats.tables.table import listed, shown
from nearflow.formats.tables.times import is_date
from nearflow.schemas.errors import BadInput
from nearflow.schemas.jobs import GraphOptions
from nearflow.schemas.reading import NO_COLUMN

UNUSED_LENGTHS = "Not read: the edges' lengths, which this run does not use"

_MEASURE = r"(lengths?|dist(ances?)?|weight(s|ed)?|costs?)(k?m|mi|miles|meters|metres|ft|kg|usd)?"
# Patterns for what `words_of` makes of a name, best first.
_LENGTH_NAMES = (rf"{_MEASURE}( .*)?", "w", "value", rf"len|(.* |edge){_MEASURE}")
_NO_MEASURE = re.compile(r".* (id|code|cent(er|re)|class|type|unit|name|date|time)")
_TIME_NAME = re.compile(r"(.* )?(time|timestamp|date|datetime|ts|dt|unixts|unixtime)|created at|t")
_ATTRIBUTE_ORDER = "length", "distance", "weight", "value"
_UNIX_SECONDS = 6e8, 2.2e9  # From 1989 to 2039.
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{6})?")
_FEWEST_TICKS = 8


def words_of(name: str) -> str:
    """Spell `Length (km)`, `length_km` and `lengthKm` alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))


def length_among(names: Sequence[str]) -> int | None:
    """Return the place of the best name for a length, or of the first of several."""
    words = ["" if _NO_MEASURE.fullmatch(each) else each for each in map(words_of, names)]
    fits = (at for name in _LENGTH_NAMES for at, w in enumerate(words) if re.fullmatch(name, w))
    return next(fits, None)


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(words_of(name)))


def place_of(request: str, names: Sequence[str]) -> int | None:
    """Find a name as it is written, or else whatever its case and punctuation."""
    if request in names:
        return names.index(request)
    wanted, *plain = (words_of(name).replace(" ", "") for name in (request, *names))
    return plain.index(wanted) if wanted and wanted in plain else None


def choose_attribute(
    names: Sequence[str], options: GraphOptions, arcs: bool
) -> tuple[str | None, list[str]]:
    """Return the attribute of the edges to read as their length, and notes that account for all."""
    request = options.requested().get("length")
    if request is None:
        names = [*(name for name in _ATTRIBUTE_ORDER if name in names), *names]
        at = length_among(names)
    elif request == NO_COLUMN:
        at = None
    elif (at := place_of(request, names)) is None:
        known = f"they have {listed(names)}" if names else "they have none"
        raise BadInput(f"--weight-column {shown(request)} is no attribute of the edges; {known}")
    chosen = names[at] if arcs and at is not None else None
    notes = [] if chosen is None else [f"length = the edges' {shown(chosen)}"]
    if others := [name for name in dict.fromkeys(names) if name != chosen]:
        advice = "; --weight-column NAME takes one as the length" * arcs
        notes.append(f"Not read: the edges' {listed(others)}{advice}")
    return chosen, notes


def is_numeric(text: str) -> bool:
    """Count infinity and NaN too, so that they are refused as lengths and not taken for words."""
    is_plain = text.isascii() and text.isdigit()
    return is_plain or is_number(text) or text.lstrip("+-").lower() in ("inf", "nan")


def are_dates(values: Sequence[str]) -> bool:
    """Tell dates and Unix times, in seconds or any thousandth part of them, from other values."""
    if all(map(_PACKED_DATE.fullmatch, values)) or all(map(is_date, values[:20])):
        return bool(values)
    numbers = _plain_numbers(values)
    return bool(numbers) and any(
        all(_UNIX_SECONDS[0] < number / scale < _UNIX_SECONDS[1] for number in numbers)
        and any(number / scale % 1e7 for number in numbers)  # Round numbers are made by people.
        for scale in (1, 1e3, 1e6, 1e9)
    )


def is_clock(values: Sequence[str]) -> bool:
    """Tell whether these numbers rise several times and never fall."""
    numbers = _plain_numbers(values)
    return len(set(numbers)) >= _FEWEST_TICKS and all(a <= b for a, b in pairwise(numbers))


def _plain_numbers(values: Sequence[str]) -> list[float]:
    try:
        return [float(value) for value in values]
    except ValueError:
        return []
