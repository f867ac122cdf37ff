"""Flags that several commands share."""

import click

from nearflow.cli.flags.groups import group, setting
from nearflow.schemas.query import SIDES
from nearflow.schemas.settings import Settings
from nearflow.schemas.units import to_bytes, to_seconds

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 8470

_DEFAULT = Settings()


host_option = setting("--host", default=DEFAULT_HOST, metavar="HOST", help="Address to listen on.")
port_option = setting(
    "--port",
    type=click.IntRange(0, 65535),
    default=DEFAULT_PORT,
    metavar="PORT",
    help="Port to listen on; 0 picks a free one.",
)
url_option = setting(
    "--url", default=f"http://{DEFAULT_HOST}:{DEFAULT_PORT}", metavar="URL", help="The server."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


def _duration(context: click.Context, flag: click.Parameter, text: str | None) -> float | None:
    return to_seconds(flag.opts[0], text)


_RANKING_FLAGS = (
    setting(
        "--restart",
        default=_DEFAULT.restart,
        metavar="P",
        help="Probability that the walk returns to its seeds at each step.",
    ),
    setting(
        "--discount",
        default=_DEFAULT.discount,
        metavar="D",
        help="From 0 to 1: divide each score by the node's weighted degree to this power.",
    ),
)
_PARTITION_FLAGS = (
    setting(
        "--partitions",
        type=int,
        metavar="K",
        help="A fixed number of partitions, in place of --partition-size.",
    ),
    setting(
        "--partition-size",
        default=_DEFAULT.partition_size,
        metavar="N",
        help="Most nodes in a partition.",
    ),
    setting(
        "--partition-side",
        type=click.Choice(SIDES),
        help="Side to partition; by default the smaller one.",
    ),
    setting(
        "--fast-cores/--no-fast-cores",
        default=None,
        help="Have `fast` ask the partitions' core matrices; by default only with --partitions.",
    ),
    setting(
        "--recompute-edges",
        default=_DEFAULT.recompute_edges,
        metavar="N",
        help="Recompute after this many edges; 0 for never.",
    ),
    setting(
        "--recompute-seconds",
        default=_DEFAULT.recompute_seconds,
        metavar="T",
        help="Recompute this often while edges arrive; 0 for never.",
    ),
)
_TIME_FLAGS = (
    setting(
        "--window",
        metavar="TIME",
        callback=_duration,
        help="Forget edges older than this, by event time; such as 30d or 12h.",
    ),
    setting(
        "--half-life",
        metavar="TIME",
        callback=_duration,
        help="Fade edges by half in this much event time; such as 7d.",
    ),
)


_MEMORY_FLAG = setting(
    "--memory",
    metavar="SIZE",
    callback=lambda _, flag, text: to_bytes(flag.opts[0], text) if text else None,
    help="Refuse writes before this process outgrows this; by default the container's memory.",
)

engine_options = group(
    "settings", (*_RANKING_FLAGS, *_PARTITION_FLAGS, *_TIME_FLAGS, _MEMORY_FLAG), Settings
)
walk_options = group("settings", _RANKING_FLAGS + _TIME_FLAGS, Settings)
