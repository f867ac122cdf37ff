"""The methods of `Engine` and `Client` that copy the graph out."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from nearflow.results import Matrix, matrix_of
from nearflow.schemas.answers import Receipt
from nearflow.schemas.query import Excerpt
from nearflow.schemas.query_request import Ids, excerpt_of, position_after

if TYPE_CHECKING:
    import pyarrow as pa


class Copies(ABC):
    def edges(
        self, *, item: Ids = None, user: Ids = None, hops: int = 2, after: int | None = None
    ) -> "pa.Table":
        """Return the edges as an Arrow table, in order of user and then item.

        `item`, `user`, `hops` and `after` are as in `export`.

        >>> graph.edges(user="bob", hops=1).to_pylist()
        [{'user': 'bob', 'item': 'Coffee', 'weight': 2.0}]
        """
        return self._edges(excerpt_of(item, user, hops), position_after(after)).read_all()

    def matrix(
        self, *, item: Ids = None, user: Ids = None, hops: int = 2, after: int | None = None
    ) -> Matrix:
        """Return the edges as a SciPy sparse array, with the sorted ids of its rows and columns.

        `item`, `user`, `hops` and `after` are as in `export`.

        >>> weights, users, items = graph.matrix()
        >>> float(weights[users.index("bob"), items.index("Coffee")])
        2.0
        """
        return matrix_of(self.edges(item=item, user=user, hops=hops, after=after))

    def export(
        self,
        out: str | os.PathLike[str],
        *,
        item: Ids = None,
        user: Ids = None,
        hops: int = 2,
        after: int | None = None,
    ) -> Receipt:
        """Write the edges to the file `out`, in the format that its ending names.

        Given an `item` or a `user`, write only what lies within so many `hops` of it. The receipt
        has the number of edges, and the position of the graph. `after` is as in `top`.

        >>> graph.export("graph.csv")
        Receipt(accepted=3, position=3)
        """
        from nearflow.exporting import export

        return export(
            self._edges(excerpt_of(item, user, hops), position_after(after)), os.fspath(out)
        )

    def backup(self, out: str | os.PathLike[str], *, after: int | None = None) -> int:
        """Save the graph in the new folder `out`, which `data=` opens, and return its position.

        `after` is as in `top`.

        >>> graph.backup("copy")
        3
        """
        from nearflow.services.storage.backups import save_backup

        return save_backup(Path(out), lambda: self._backup(position_after(after))).position

    @abstractmethod
    def _edges(self, excerpt: Excerpt, after: int) -> "pa.RecordBatchReader":
        """Return one consistent copy of the edges, as `nearflow.graph.export` lays it out."""

    @abstractmethod
    def _backup(self, after: int) -> Iterable[bytes | memoryview]: ...
