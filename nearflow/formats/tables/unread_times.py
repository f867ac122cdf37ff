"""Find, among the columns that are not read, those that plainly hold times."""

import re
from collections.abc import Sequence

from nearflow.formats.tables.table import Unread
from nearflow.formats.tables.times import is_date, look_like_days

_TIME_WORDS = re.compile(
    r"time|date|stamp|epoch|created|updated|(?<![a-z])(?:at|on|ts|dt|day|when)(?![a-z])"
)
# Unix times from 1973 on, in any unit, and packed digits such as 20240325.
_TIME_DIGITS = re.compile(r"[1-9][0-9]{8,18}(?:[.,][0-9]+)?|(?:19|20)[0-9]{2}[01][0-9][0-3][0-9]")
_YEAR_OR_HOUR = re.compile(r"[0-9]{4}|[0-9]:[0-9]{2}|[0-9]/[0-9]+/[0-9]")


def columns_of_times(unread: Unread) -> list[str]:
    """Return their labels, in the file's order."""
    return [label for label, values in unread.items() if holds_times(label, values)]


def is_clear_date(text: str) -> bool:
    """Tell a date from a version such as 1.2.3, or a part number such as 10-11-12."""
    return len(text) < 80 and bool(_YEAR_OR_HOUR.search(text)) and is_date(text)


def holds_times(label: str, values: Sequence[str]) -> bool:
    """An id can look like a Unix time, and a version like a date, so those need a telling name."""
    is_named = bool(_TIME_WORDS.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower()))

    def is_time(text: str) -> bool:
        if is_named:
            return bool(_TIME_DIGITS.fullmatch(text)) or is_date(text) or look_like_days([text])
        return is_clear_date(text)

    filled = [text for value in values if (text := value.strip())]
    return 2 * sum(map(is_time, filled)) > len(filled)
