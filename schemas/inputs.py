"""The input topics of a cluster: how to read a source topic, and how far each has been read.

An input has a *label*, which is "edges" or stands for a source topic, and each of its partitions
a key such as "edges/0". The position is the sum of all their offsets.
"""

import re
from typing import TypeAlias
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


Offsets: TypeAlias = dict[str, int]
"""By key: the offset of the next record. A partition that is left out is at 0."""

EDGES = "edges"


class SourceInput(Struct, frozen=True):
    """All that is needed to read a source topic again, but for the registry's URL and login."""

    label: str
    topic: SourceTopic
    topic_id: str
    needs_registry: bool


def key_of(label: str, partition: int) -> str:
    return f"{label}/{partition}"


def label_of(key: str) -> str:
    return key.rpartition("/")[0]


OWN_WRITES = key_of(EDGES, 0)  # All go to one partition, which keeps them in order.


def position_of(offsets: Offsets) -> int:
    return sum(offsets.values())


def covers(offsets: Offsets, others: Offsets) -> bool:
    """Say whether every partition has been read at least as far as in `others`."""
    return all(offsets.get(key, 0) >= offset for key, offset in others.items())


def furthest(offsets: Offsets, others: Offsets) -> Offsets:
    return offsets | {key: at for key, at in others.items() if at > offsets.get(key, 0)}
