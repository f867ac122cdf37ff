"""Live random-walk proximity on bipartite edge streams.

`Engine` runs the dataflow in this process, and `Client` and `AsyncClient` talk to a server. The
names in `__all__` are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from nearflow.results import Answers, Matrix
from nearflow.schemas.answers import (
    Answer,
    Match,
    Matches,
    Neighbour,
    Neighbours,
    Receipt,
    Result,
    Stats,
    Via,
)
from nearflow.schemas.control import Outcome
from nearflow.schemas.errors import (
    BadInput,
    Conflict,
    Damaged,
    DiskFailure,
    Forbidden,
    MemoryFull,
    NearflowError,
    TooLarge,
    Unauthorized,
    Unavailable,
    UnknownJob,
    UnknownSeed,
)

if TYPE_CHECKING:
    from nearflow.async_client import AsyncClient
    from nearflow.client import Client
    from nearflow.engine import Engine

__version__ = "0.2.0"

__all__ = [
    "Answer",
    "Answers",
    "AsyncClient",
    "BadInput",
    "Client",
    "Conflict",
    "Damaged",
    "DiskFailure",
    "Engine",
    "Forbidden",
    "Match",
    "Matches",
    "Matrix",
    "MemoryFull",
    "NearflowError",
    "Neighbour",
    "Neighbours",
    "Outcome",
    "Receipt",
    "Result",
    "Stats",
    "TooLarge",
    "Unauthorized",
    "Unavailable",
    "UnknownJob",
    "UnknownSeed",
    "Via",
]


def __getattr__(name: str) -> object:
    """Import these classes on first use, so that `--help` and clients never load Numba."""
    if module := {"AsyncClient": "async_client", "Client": "client", "Engine": "engine"}.get(name):
        return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
