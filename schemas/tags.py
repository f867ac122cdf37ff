"""Tags: what one may be, and how the tags of a row travel as one string."""

import re
import reprlib
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

from nearflow.schemas.errors import BadInput, TooLarge
from nearflow.schemas.limits import MAX_TAG_BYTES, MAX_TAGS

SEPARATOR = "\x1f"  # No tag holds a control character.

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def packed(tags: object) -> str:
    """Check one tag, a list of them or None, and return them as one string."""
    if tags is None:
        return ""
    if isinstance(tags, str | bytes | Mapping) or not isinstance(tags, Iterable):
        tags = [tags]
    listed: list[Any] = [str(tag) if _is_whole(tag) else tag for tag in tags]
    require_tags(listed)
    return SEPARATOR.join(listed)


def unpacked(text: str) -> list[str]:
    return text.split(SEPARATOR) if text else []


def require_tags(tags: list[str]) -> None:
    if len(tags) > MAX_TAGS:
        raise TooLarge(f"there are {len(tags):,} tags; the limit for one id is {MAX_TAGS:,}")
    for tag in tags:
        if not isinstance(tag, str) or not tag:
            raise BadInput(f"a tag must be a non-empty string, not {reprlib.repr(tag)}")
        try:
            size = len(tag.encode())
        except UnicodeEncodeError:
            raise BadInput(f"the tag {reprlib.repr(tag)} is not valid Unicode") from None
        if size > MAX_TAG_BYTES:
            raise TooLarge(f"a tag has {size:,} bytes; the limit is {MAX_TAG_BYTES}")
        if _CONTROL.search(tag):
            raise BadInput(f"the tag {reprlib.repr(tag)} holds a control character")


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
