"""The dense routines behind BB_LIN and FSU, in place and without the GIL.

SciPy's Python wrappers hold the GIL for the whole call, which would stop every query for as
long as a core matrix takes to invert. Its table for Cython offers the same routines, and
ctypes lets go of the GIL around them.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from nearflow.graph.kernel import kernel
from nearflow.schemas.arrays import Floats

TILE = 32


def invert_symmetric(matrix: Floats) -> None:
    """Invert a positive definite matrix, given by its lower triangle, by Cholesky."""
    size, failed = len(matrix), np.zeros(1, np.intc)
    for routine in ("dpotrf", "dpotri"):
        # LAPACK reads columns where NumPy has rows, so its upper triangle is our lower one.
        _call("lapack", routine, b"U", size, matrix, max(size, 1), failed)
        if failed[0]:
            raise np.linalg.LinAlgError(f"{routine} failed with code {failed[0]}")
    _mirror(matrix)


def subtract_product(matrix: Floats, left: Floats, right: Floats) -> None:
    """Do `matrix -= left.T @ right` for a square matrix, with no temporary."""
    rank, size = left.shape
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    _call(
        "blas", "dgemm", b"N", b"T", size, size, rank,
        -1.0, right, size, left, size, 1.0, matrix, size,
    )  # fmt: skip


def _call(library: str, name: str, *arguments: Any) -> None:
    _routine(library, name, len(arguments))(*map(_by_reference, arguments))


@cache
def _routine(library: str, name: str, arity: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arity)(address)


def _by_reference(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return value.ctypes.data
    if isinstance(value, bytes):
        return value
    return ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value))


@kernel
def _mirror(matrix: Floats) -> None:
    """Copy the lower triangle to the upper, in tiles that stay in cache."""
    size = len(matrix)
    for top in range(0, size, TILE):
        for left in range(top, size, TILE):
            for row in range(top, min(top + TILE, size)):
                for column in range(max(left, row + 1), min(left + TILE, size)):
                    matrix[row, column] = matrix[column, row]
