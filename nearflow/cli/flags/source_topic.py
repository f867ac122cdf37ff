"""The flags that say how to read edges from somebody's own topic."""

from typing import Any

from nearflow.cli.flags.groups import group, refuse, setting
from nearflow.schemas.source_topic import SourceTopic

_SOURCE_FLAGS = (
    setting("--source-topic", metavar="NAME", help="Read edges from this topic of your own."),
    setting(
        "--user-field",
        default="user",
        metavar="PATH",
        help="Field of its messages that holds the user; a.b for a nested one.",
    ),
    setting("--item-field", default="item", metavar="PATH", help="Field that holds the item."),
    setting(
        "--weight-field",
        metavar="PATH",
        help="Field that holds the weight; by default weight, if there is one.",
    ),
    setting(
        "--time-field",
        metavar="PATH",
        help="Field that holds the time; by default time, if there is one.",
    ),
    setting(
        "--schema-registry",
        metavar="URL",
        help="Schema Registry for its messages. If the URL holds a login, prefer the variable.",
    ),
)


def _source(source_topic: str | None, **details: Any) -> SourceTopic | None:
    if source_topic is None:
        refuse(details, "needs --source-topic.")
        return None
    return SourceTopic(source_topic, registry_url=details.pop("schema_registry"), **details)


source_topic_options = group("source", _SOURCE_FLAGS, _source)
