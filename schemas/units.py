"""Lengths of time and sizes in bytes, as people write them."""

import math
import re
from datetime import timedelta

from nearflow.schemas.errors import BadInput

UNITS = {"y": 365 * 86400, "w": 7 * 86400, "d": 86400, "h": 3600, "m": 60, "s": 1}

_PART = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([ywdhms]|$)")


def to_seconds(name: str, duration: float | str | timedelta | None) -> float | None:
    """Read seconds, a timedelta, or text such as 30d, 1.5h or 1h30m."""
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    if not isinstance(duration, str):
        return duration
    if not duration or _PART.sub("", duration.strip()):
        raise BadInput(f"{name} must be like 30d, in y, w, d, h, m or s, not {duration!r}")
    return math.fsum(float(n) * UNITS[unit or "s"] for n, unit in _PART.findall(duration.strip()))


def spell(seconds: float) -> str:
    """Write seconds in days, or in the largest smaller unit that divides them."""
    unit = next((unit for unit in "dhm" if seconds % UNITS[unit] == 0), "s")
    return f"{seconds / UNITS[unit]:.15g}{unit}"


_SIZE = re.compile(r"(\d{1,18}(?:\.\d+)?) ?(?:([kmgt])(i?))?b?")


def to_bytes(name: str, text: str) -> int:
    """Read a size such as 64MB or 1.5GiB. `name` is the flag that it was given for."""
    if parts := _SIZE.fullmatch(text.strip().lower()):
        power = " kmgt".index(parts[2] or " ")
        if size := int(float(parts[1]) * (1024 if parts[3] else 1000) ** power):
            return size
    raise BadInput(f"{name} must be a size such as 64MB or 2GiB, not {text[:40]!r}")
