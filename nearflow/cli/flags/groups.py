"""Declare flags, alone or as a group that a command receives as one value."""

import functools
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import click
from click.core import ParameterSource

from nearflow.schemas.errors import BadInput

Command: TypeAlias = Callable[..., Any]
Flag: TypeAlias = Callable[[Command], Command]


# For a Service called nearflow, Kubernetes sets NEARFLOW_PORT=tcp://10.0.0.1:8470 in every pod.
_SERVICE_LINK = re.compile(r"(tcp|udp|sctp)://")


class Setting(click.Option):
    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        value = super().resolve_envvar_value(ctx)
        return None if self.name == "port" and _SERVICE_LINK.match(value or "") else value


def setting(flag: str, **attributes: Any) -> Flag:
    """Declare a flag that also reads the environment: `--a-b` from NEARFLOW_A_B."""
    variable = "NEARFLOW_" + flag.split("/")[0].removeprefix("--").replace("-", "_").upper()
    shown = {"show_envvar": True, "show_default": True}
    return click.option(flag, cls=Setting, envvar=variable, **shown, **attributes)


def secret(flag: str, **attributes: Any) -> Flag:
    """Declare a setting, and beside it `--flag-file`, which names a file that holds its value."""
    name = flag.removeprefix("--").replace("-", "_")

    def remember(context: click.Context, _: click.Parameter, path: str | None) -> None:
        context.meta[f"{name}_file"] = path

    def choose(context: click.Context, _: click.Parameter, value: str | None) -> str | None:
        path = context.meta.get(f"{name}_file")
        if value and path and typed(name) == typed(f"{name}_file"):
            raise click.UsageError(f"give either {flag} or {flag}-file, not both", context)
        return _read_secret(f"{flag}-file", path) if path and not typed(name) else value

    details = {"is_eager": True, "expose_value": False, "callback": remember}
    from_file = setting(f"{flag}-file", metavar="FILE", help="The same, from a file.", **details)
    return together((setting(flag, callback=choose, **attributes), from_file))


def _read_secret(flag: str, path: str) -> str:
    """An empty file is refused, or a secret that failed to arrive would open a server to all."""
    try:
        with Path(path).open("rb") as file:
            text = file.read(2**16).decode("utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is not UTF-8"
        raise BadInput(f"{flag}: cannot read {path}: {cause}") from None
    if not text:
        raise BadInput(f"{flag}: {path} is empty")
    return text


def together(flags: Sequence[Flag]) -> Flag:
    return lambda command: functools.reduce(lambda so_far, flag: flag(so_far), flags[::-1], command)


def group(keyword: str, flags: Sequence[Flag], build: Callable[..., object]) -> Flag:
    """Give a command, as `keyword`, what `build` makes of the flags' values."""
    params = click.command()(together(flags)(lambda: None)).params
    names = [flag.name for flag in params if flag.expose_value]

    def add(command: Command) -> Command:
        @functools.wraps(command)
        def with_group(**values: Any) -> Any:
            built = build(**{name: values.pop(name) for name in filter(None, names)})
            return command(**values, **{keyword: built})

        return together(flags)(with_group)

    return add


def refuse(names: Collection[str], reason: str) -> None:
    """Refuse a flag that was typed and would have no effect. A variable is passed over."""
    context = click.get_current_context()
    for flag in context.command.params:
        name = flag.name or ""
        if (name if flag.expose_value else name.removesuffix("_file")) in names and typed(name):
            raise click.UsageError(f"{flag.opts[0]} {reason}", context)


def typed(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE
