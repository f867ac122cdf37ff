"""The methods of `Engine` and `Client` that copy the graph out."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from nearflow import calls
from nearflow.results import Matrix, matrix_of
from nearflow.schemas.answers import Receipt
from nearflow.schemas.query import Excerpt
from nearflow.schemas.query_request import Ids, excerpt_of, position_after

if TYPE_CHECKING:
    import pyarrow as pa


class Copies(ABC):
    def edges(
        self,
        *,
        item: Ids = None,
        user: Ids = None,
        hops: int = 2,
        after: int | None = None,
        timeout: float | None = None,
    ) -> "pa.Table":
        """Return the edges as an Arrow table, in order of user and then item.

        `item`, `user`, `hops`, `after` and `timeout` are as in `export`.

        >>> graph.edges(user="bob", hops=1).to_pylist()
        [{'user': 'bob', 'item': 'Coffee', 'weight': 2.0}]
        """
        asked = excerpt_of(item, user, hops), position_after(after)
        return calls.read(timeout, lambda: self._edges(*asked).read_all())

    def matrix(
        self,
        *,
        item: Ids = None,
        user: Ids = None,
        hops: int = 2,
        after: int | None = None,
        timeout: float | None = None,
    ) -> Matrix:
        """Return the edges as a SciPy sparse array, with the sorted ids of its rows and columns.

        `item`, `user`, `hops`, `after` and `timeout` are as in `export`.

        >>> weights, users, items = graph.matrix()
        >>> float(weights[users.index("bob"), items.index("Coffee")])
        2.0
        """
        asked = excerpt_of(item, user, hops), position_after(after)
        return calls.read(timeout, lambda: matrix_of(self._edges(*asked).read_all()))

    def export(
        self,
        out: str | os.PathLike[str],
        *,
        item: Ids = None,
        user: Ids = None,
        hops: int = 2,
        after: int | None = None,
        timeout: float | None = None,
    ) -> Receipt:
        """Write the edges to the file `out`, in the format that its ending names.

        Given an `item` or a `user`, write only what lies within so many `hops` of it. The receipt
        has the number of edges, and the position of the graph. `after` and `timeout` are as in
        `top`.

        >>> graph.export("graph.csv")
        Receipt(accepted=3, position=3)
        """
        asked = excerpt_of(item, user, hops), position_after(after)
        return calls.write(timeout, self._export, os.fspath(out), *asked)

    def backup(
        self, out: str | os.PathLike[str], *, after: int | None = None, timeout: float | None = None
    ) -> int:
        """Save the graph in the new folder `out`, which `data=` opens, and return its position.

        `after` and `timeout` are as in `top`.

        >>> graph.backup("copy")
        3
        """
        return calls.write(timeout, self._save_backup, Path(out), position_after(after))

    def _export(self, out: str, excerpt: Excerpt, after: int) -> Receipt:
        from nearflow.exporting import export

        return export(self._edges(excerpt, after), out)

    def _save_backup(self, out: Path, after: int) -> int:
        from nearflow.services.storage.backups import save_backup

        return save_backup(out, lambda: calls.checked(self._backup(after))).position

    @abstractmethod
    def _edges(self, excerpt: Excerpt, after: int) -> "pa.RecordBatchReader":
        """Return one consistent copy of the edges, as `nearflow.graph.export` lays it out."""

    @abstractmethod
    def _backup(self, after: int) -> Iterable[bytes | memoryview]: ...
