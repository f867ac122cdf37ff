"""What a job on a graph gives back."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa

Progress: TypeAlias = Callable[[float], None]
"""Hears the share of the work that is done, from 0 to 1."""


class JobOutput(NamedTuple):
    result: dict[str, Any]
    table: Callable[[], pa.Table]  # the rows of the output file, made only if they are wanted
    by_node: Callable[[], pa.Table] | None = None  # the same in the nodes' order, if that differs
