"""The binary form of messages: three magic bytes, a format version, then MessagePack.

A NumPy array travels as (dtype, shape, raw bytes) and an Arrow string array as its offsets and
its text. Decoding trusts nothing, runs no code, and returns arrays that own their memory.
"""

from functools import cache
from typing import Any, TypeVar, get_args, get_origin

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nearflow.schemas.batch import EdgeBatch, utf8
from nearflow.schemas.errors import BadInput
from nearflow.schemas.records import Record, Tagging, Write

T = TypeVar("T")

MAGIC = b"\xffNF"  # 0xff occurs nowhere in UTF-8, so no JSON starts like this.
VERSION = 2
OLDEST_VERSION = 1  # Its only record is an untagged `Write`.

_HEADER = MAGIC + bytes([VERSION])
_RAGGED = "the message is damaged: its columns differ in length"
_OFFSET = np.dtype("<i4")
_DTYPES = {np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQfd"}


def encode(message: object) -> bytes:
    """Encode a Struct or dataclass, whose fields may hold arrays and batches."""
    return _HEADER + msgspec.msgpack.encode(message, enc_hook=_flatten)


def version_of(data: bytes) -> int:
    """Return the format of a message, if it is one that can be read."""
    if len(data) < len(_HEADER) or not data.startswith(MAGIC):
        raise BadInput("the data is not a nearflow message")
    version = data[len(MAGIC)]
    if not OLDEST_VERSION <= version <= VERSION:
        advice = "; upgrade nearflow" if version > VERSION else ""
        raise BadInput(f"the message has format {version}, and this reads format {VERSION}{advice}")
    return version


def decode(data: bytes, type: type[T]) -> T:
    """Decode a message, checking it against the annotations of `type`, dtypes included."""
    version_of(data)
    try:
        message: T = _decoder(type).decode(memoryview(data)[len(_HEADER) :])  # type: ignore[arg-type]
    except msgspec.ValidationError as error:
        raise BadInput(f"the message is damaged, or of a kind that is not known: {error}") from None
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise BadInput(f"the message is damaged: {error}") from None
    return message


def decode_record(data: bytes) -> Record:
    """Decode a record whose columns are well formed. Its values are for Source to judge."""
    kind: Any = Write if version_of(data) == 1 else Record
    record: Record = decode(data, kind)
    if isinstance(record, Write):
        _require_columns(record.batch)
    if isinstance(record, Tagging) and any(len(a) != len(b) for a, b in record.sides.values()):
        raise BadInput(_RAGGED)
    return record


def _require_columns(batch: EdgeBatch) -> None:
    rows = len(batch.users)
    is_flat = batch.weights.ndim == batch.times.ndim == 1
    if not is_flat or any(len(column) != rows for column in batch.columns().values()):
        raise BadInput(_RAGGED)


@cache
def _decoder(type: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(type, dec_hook=_restore)


def _flatten(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        dtype = value.dtype.newbyteorder("<")
        if dtype.str not in _DTYPES:
            raise TypeError(f"cannot encode an array of {value.dtype}")
        return dtype.str, value.shape, np.ascontiguousarray(value, dtype).reshape(-1).data
    if isinstance(value, pa.StringArray) and not value.null_count:
        offsets, text = utf8(value)
        return offsets.astype(_OFFSET).data, text.data
    raise TypeError(f"cannot encode this {type(value).__name__}")


def _restore(annotation: Any, value: object) -> object:
    if annotation is pa.StringArray:
        return _strings(*msgspec.convert(value, tuple[bytes, bytes], builtin_types=[bytes]))
    if (get_origin(annotation) or annotation) is np.ndarray:
        layout = tuple[str, tuple[int, ...], bytes]
        return _array(annotation, *msgspec.convert(value, layout, builtin_types=[bytes]))
    raise NotImplementedError(f"cannot decode a {annotation}")


def _array(annotation: Any, dtype: str, shape: tuple[int, ...], raw: bytes) -> NDArray[Any]:
    if dtype not in _DTYPES or any(length < 0 for length in shape):
        raise ValueError("an array has an unknown dtype or a negative length")
    array = np.frombuffer(raw, dtype).reshape(shape)
    if not np.issubdtype(array.dtype, _scalar_type(annotation)):
        raise ValueError(f"an array holds {array.dtype}, not {_scalar_type(annotation).__name__}")
    return array.astype(array.dtype.newbyteorder("="))


def _scalar_type(annotation: Any) -> type[np.generic]:
    """`np.float64` for `NDArray[np.float64]`, and `np.generic` where the type is left open."""
    arguments = get_args(annotation)
    scalars = get_args(arguments[-1]) if arguments else ()
    scalar = scalars[0] if scalars else None
    return scalar if isinstance(scalar, type) and issubclass(scalar, np.generic) else np.generic


def _strings(raw_offsets: bytes, text: bytes) -> pa.StringArray:
    offsets = np.frombuffer(raw_offsets, _OFFSET).astype(np.int32)
    if not len(offsets) or offsets[0] != 0 or offsets[-1] != len(text):
        raise ValueError("string offsets do not span their text")
    buffers = pa.py_buffer(offsets), pa.py_buffer(text)
    strings = pa.StringArray.from_buffers(len(offsets) - 1, *buffers)
    strings.validate(full=True)
    return strings
