"""Somebody's own topic to read edges from, and where an edge lies in its messages."""

import re
from urllib.parse import urlsplit

from msgspec import Struct

from nearflow.schemas.errors import BadInput

_NAME = re.compile(r"[A-Za-z0-9._-]{1,249}")


class SourceTopic(Struct, frozen=True):
    """Each field is a path with dots between its keys, such as `performer.name`."""

    name: str
    user_field: str = "user"
    item_field: str = "item"

    weight_field: str | None = None
    """Every message must have it. By default `weight`, in those messages that have one."""

    time_field: str | None = None
    """Every message must have it. By default `time`, in those messages that have one."""

    registry_url: str | None = None
    """The Schema Registry for framed messages. It may hold a login: https://KEY:SECRET@HOST."""

    def __post_init__(self) -> None:
        if not _NAME.fullmatch(self.name):
            raise BadInput(
                "the source topic's name must be 1 to 249 letters, digits, '.', '_' or '-', "
                f"not {self.name!r}"
            )
        for part in ("user", "item", "weight", "time"):
            if getattr(self, f"{part}_field") == "":
                raise BadInput(f"the {part} field cannot be empty")
        if self.registry_url is not None and not _is_url(self.registry_url):
            raise BadInput(
                "the Schema Registry's URL must be http[s]://[USER:PASSWORD@]HOST[:PORT][/PATH], "
                "with any '/', '?' or '#' in the login percent-encoded"
            )

    def __repr__(self) -> str:
        """Leave out the registry's URL, so that its login reaches no log."""
        return f"<SourceTopic {self.name}: {self.user_field} to {self.item_field}>"

    def __rich_repr__(self) -> list[tuple[str, object]]:
        shown = [name for name in self.__struct_fields__ if name != "registry_url"]
        return [(name, getattr(self, name)) for name in shown]


def _is_url(text: str) -> bool:
    try:
        url = urlsplit(text)
        reachable = url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        return False
    # An '@' in the path is the end of a login that would be taken for the host, and shown.
    return reachable and not (url.query or url.fragment or "@" in url.path)
