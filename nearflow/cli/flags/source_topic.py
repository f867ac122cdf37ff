"""The flags that say how to read edges from somebody's own topic."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from nearflow.cli.flags.engine import setting
from nearflow.schemas.source_topic import SourceTopic

T = TypeVar("T")

_FLAGS = (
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
_DETAILS = {
    "user_field": "user_field",
    "item_field": "item_field",
    "weight_field": "weight_field",
    "time_field": "time_field",
    "schema_registry": "registry_url",
}


def source_topic_options(command: Callable[..., T]) -> Callable[..., T]:
    """Add these flags to a command, which receives `source`: None without --source-topic."""

    @functools.wraps(command)
    def with_source(*args: Any, source_topic: str | None, **keywords: Any) -> T:
        details = {field: keywords.pop(flag) for flag, field in _DETAILS.items()}
        if source_topic is None:
            _refuse_details()
        source = None if source_topic is None else SourceTopic(source_topic, **details)
        return command(*args, source=source, **keywords)

    for flag in reversed(_FLAGS):
        flag(with_source)
    return with_source


def _refuse_details() -> None:
    context = click.get_current_context()
    for name in _DETAILS:
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --source-topic.", context)
