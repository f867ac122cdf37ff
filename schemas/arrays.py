"""Names for the kinds of array that cross module boundaries."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = TypeVar("Array", bound=NDArray[Any])

Bytes: TypeAlias = NDArray[np.uint8]
Flags: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Lengths: TypeAlias = NDArray[np.float32] | Floats

# Node numbers are unsigned so that compiled code indexes with them without a sign check.
Nodes: TypeAlias = NDArray[np.uint32]
Partitions: TypeAlias = NDArray[np.int32]
