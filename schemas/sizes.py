"""Sizes in bytes, as people type them."""

import re

from nearflow.schemas.errors import BadInput

_SIZE = re.compile(r"(\d{1,18}(?:\.\d+)?) ?(?:([kmgt])(i?))?b?")


def to_bytes(name: str, text: str) -> int:
    """Read a size such as 64MB or 1.5GiB. `name` is the flag that it was given for."""
    if parts := _SIZE.fullmatch(text.strip().lower()):
        power = " kmgt".index(parts[2] or " ")
        if size := int(float(parts[1]) * (1024 if parts[3] else 1000) ** power):
            return size
    raise BadInput(f"{name} must be a size such as 64MB or 2GiB, not {text[:40]!r}")
