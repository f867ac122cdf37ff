"""Declare flags, alone or as a group that a command receives as one value."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeAlias

import click
from click.core import ParameterSource

Command: TypeAlias = Callable[..., Any]
Flag: TypeAlias = Callable[[Command], Command]


def setting(flag: str, **attributes: Any) -> Flag:
    """Declare a flag that also reads the environment: `--a-b` from NEARFLOW_A_B."""
    variable = "NEARFLOW_" + flag.split("/")[0].removeprefix("--").replace("-", "_").upper()
    return click.option(flag, envvar=variable, show_envvar=True, show_default=True, **attributes)


def together(flags: Sequence[Flag]) -> Flag:
    return lambda command: functools.reduce(lambda so_far, flag: flag(so_far), flags[::-1], command)


def group(keyword: str, flags: Sequence[Flag], build: Callable[..., object]) -> Flag:
    """Give a command, as `keyword`, what `build` makes of the flags' values."""
    names = [flag.name for flag in click.command()(together(flags)(lambda: None)).params]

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
        if flag.name and flag.name in names and typed(flag.name):
            raise click.UsageError(f"{flag.opts[0]} {reason}", context)


def typed(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE
