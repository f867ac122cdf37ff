import msgspec
import numpy as np
import pytest

from nearflow.schemas import wire
from nearflow.schemas.arrays import Floats, Nodes
from nearflow.schemas.batch import EdgeBatch
from nearflow.schemas.errors import BadInput
from nearflow.schemas.records import Settle, Write

BATCH = EdgeBatch.of(["ann", "ボブ", "c"], ["Tea", "Café", "x\0y"], [1, -2.5, 3], [0, np.nan, 9])


class Part(msgspec.Struct):
    epoch: int
    members: Nodes
    core: Floats
    edges: EdgeBatch | None = None


def decode_batch(data):
    return wire.decode_record(data).batch


def columns(batch):
    return batch.users.to_pylist(), batch.items.to_pylist(), batch.weights, batch.times


@pytest.mark.parametrize("rows", [slice(None), slice(1, 3), slice(0, 0)])
def test_a_batch_or_a_slice_of_it_survives(rows):
    decoded = decode_batch(wire.encode(Write(BATCH[rows])))
    np.testing.assert_equal(columns(decoded), columns(BATCH[rows]))


@pytest.mark.parametrize("core", [np.arange(12.0).reshape(3, 4).T[::2], np.zeros((0, 3))])
def test_arrays_keep_shape_and_dtype_and_are_writable(core):
    part = wire.decode(wire.encode(Part(np.int64(7), np.uint32([4, 1]), core, BATCH)), Part)
    assert part.epoch == 7
    np.testing.assert_array_equal(part.members, np.uint32([4, 1]), strict=True)
    np.testing.assert_array_equal(part.core, core, strict=True)
    np.testing.assert_equal(columns(part.edges), columns(BATCH))
    assert part.core.flags.writeable and part.members.flags.writeable


def test_an_array_of_another_dtype_is_refused():
    with pytest.raises(BadInput, match="int64, not uint32"):
        wire.decode(wire.encode(Part(1, np.int64([1]), np.zeros(1))), Part)


def test_a_newer_format_asks_for_an_upgrade():
    data = wire.MAGIC + bytes([wire.VERSION + 1]) + wire.encode(Write(BATCH))[4:]
    with pytest.raises(BadInput, match="upgrade"):
        decode_batch(data)


def test_columns_of_different_lengths_are_refused():
    with pytest.raises(BadInput, match="differ in length"):
        decode_batch(wire.encode(Write(EdgeBatch.of(["a"], ["b"], [1, 2]))))


def test_every_truncation_is_refused():
    data = wire.encode(Write(BATCH))
    for end in range(len(data)):
        with pytest.raises(BadInput):
            decode_batch(data[:end])


def test_any_changed_byte_is_refused_or_leaves_a_sound_batch():
    data, refused = wire.encode(Write(BATCH)), 0
    for at in range(len(data)):
        for value in (0, 1, 0x7F, 0x90, 0xC0, 0xFF):
            try:
                batch = decode_batch(data[:at] + bytes([value]) + data[at + 1 :])
            except BadInput:
                refused += 1
            else:
                assert {len(column) for column in columns(batch)} == {3}
    assert refused > len(data)


def test_a_record_of_format_1_has_no_tag():
    untagged = wire.MAGIC + b"\1" + wire.encode({"batch": BATCH, "key": "k"})[4:]
    np.testing.assert_equal(columns(decode_batch(untagged)), columns(BATCH))


@pytest.mark.parametrize(
    "record",
    [
        {"type": "erase", "user": "ann"},
        {"type": "edges", "batch": BATCH, "tags": ["tea"]},
        {"type": "edges", "batch": BATCH, "piece": {"replay": "r", "first_row": 0, "undo": True}},
        {"type": "settle", "until": 5},
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_an_unknown_record_or_field_is_refused(record, version):
    assert wire.decode_record(wire.encode(Settle())) == Settle()
    with pytest.raises(BadInput, match="not known"):
        wire.decode_record(wire.MAGIC + bytes([version]) + wire.encode(record)[4:])
