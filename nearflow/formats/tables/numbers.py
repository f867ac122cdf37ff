"""Numbers as people write them: 1234.5, 1.2345e3, 1,234.5, 1.234,5 or 1 234,5."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nearflow.formats.tables.table import shown
from nearflow.schemas.arrays import Floats

Parsed = tuple[Floats, dict[int, str]]
"""A column's values, and the reason for each row that has none."""

_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, grouping in (".,", ",.")
}


def is_number(text: str) -> bool:
    return bool(_values_by_mark(text))


def decimal_mark_of(texts: Sequence[str]) -> str | None:
    """Return the mark of the first number that can be read in only one way."""
    for values in map(_values_by_mark, texts):
        if len(values) == 1:
            return next(iter(values))
    return None


def parse_numbers(column: pa.Array, decimal_mark: str | None) -> Parsed:
    is_comma = decimal_mark == "," and column.type == pa.string()
    if not is_comma or not pc.any(pc.match_substring(column, ".")).as_py():
        with suppress(pa.ArrowInvalid):
            return as_floats(pc.replace_substring(column, ",", ".") if is_comma else column), {}
    return parse_each(column, lambda text: parse_number(text, decimal_mark))


def parse_number(text: str, decimal_mark: str | None) -> float:
    """Read a number. With no mark settled, a point is decimal and a comma is refused."""
    values = _values_by_mark(text)
    if not values:
        raise ValueError(f"{shown(text)} is not a finite number" if text.strip() else "is empty")
    if decimal_mark is None and "," in text:
        raise ValueError(f"{shown(text)} is ambiguous; set --decimal-mark to ',' or '.'")
    mark = decimal_mark or "."
    if mark not in values:
        raise ValueError(f"{shown(text)} does not have {mark!r} as its --decimal-mark")
    return values[mark]


def as_floats(column: pa.Array) -> Floats:
    return np.array(column.cast(pa.float64()).to_numpy(zero_copy_only=False), np.float64)


def parse_each(column: pa.StringArray, parse: Callable[[str], float]) -> Parsed:
    """Parse each distinct text once. `parse` gives its reason for refusing in a ValueError."""
    encoded = column.fill_null("").dictionary_encode()
    values, reasons = np.zeros(len(encoded.dictionary)), {}
    for code, text in enumerate(encoded.dictionary.to_pylist()):
        try:
            values[code] = parse(text)
        except ValueError as error:
            reasons[code] = str(error)
    codes = encoded.indices.to_numpy()
    refused = np.flatnonzero(np.isin(codes, list(reasons))).tolist()
    return values[codes], {row: reasons[codes[row]] for row in refused}


def _values_by_mark(text: str) -> dict[str, float]:
    """Return the value of `text` under each decimal mark that makes it a number."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    return {
        mark: float(re.sub(rf"[^0-9eE+{mark}-]", "", text).replace(",", "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }
