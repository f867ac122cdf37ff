"""Compression, archives, pipes, and the formats that are not delimited text or JSON lines."""

import bz2
import gzip
import io
import json
import lzma
import os
import random
import tarfile
import threading
import zipfile
from datetime import UTC, datetime

import py7zr
import pyarrow as pa
import pytest
from pyarrow import parquet

from nearflow.formats.edges import read_edges
from nearflow.formats.files import content as source
from nearflow.schemas.errors import BadInput, TooLarge

ROWS = [(f"u{n % 7}", f"p{n * n % 31}", 1.0 + n % 3) for n in range(300)]
CSV = ("user,item,weight\n" + "".join(f"{u},{i},{w}\n" for u, i, w in ROWS)).encode()


def tar(files):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return out.getvalue()


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return out.getvalue()


def seven(files):
    with py7zr.SevenZipFile(out := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(data, name)
    return out.getvalue()


def as_parquet(**columns):
    parquet.write_table(pa.table(columns), out := io.BytesIO(), row_group_size=64)
    return out.getvalue()


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


CODECS = gzip.compress, bz2.compress, lzma.compress, zstd
PACKED = {
    **{f"two {c.__module__} streams": c(CSV[:999]) + c(CSV[999:]) for c in CODECS[:3]},
    "two zstd frames": zstd(CSV[:999]) + zstd(CSV[999:]),
    "tar.bz2": bz2.compress(tar({"README": b"Hello", "d/edges": CSV})),
    "zip": zipped({"edges": CSV, "__MACOSX/._edges": b"\0"}),
    "gzip in zip": zipped({"edges.gz": gzip.compress(CSV)}),
    "7z": seven({"LICENSE": b"MIT", "edges": CSV}),
    "parquet": as_parquet(
        **dict(zip(("user", "item", "weight"), zip(*ROWS, strict=True), strict=True))
    ),
}


def rows_of(batch):
    return list(zip(batch.users.to_pylist(), batch.items.to_pylist(), batch.weights, strict=True))


@pytest.fixture(params=["file", "pipe"])
def path_of(request, tmp_path):
    def path_of(data):
        path = tmp_path / str(len(list(tmp_path.iterdir())))
        if request.param == "file":
            path.write_bytes(data)
        else:
            os.mkfifo(path)
            threading.Thread(target=path.write_bytes, args=[data], daemon=True).start()
        return path

    return path_of


@pytest.fixture
def read(path_of):
    return lambda data: [row for batch in read_edges(path_of(data)) for row in rows_of(batch)]


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_file_gives_the_rows_of_the_plain_one(read, name):
    assert read(PACKED[name]) == ROWS


@pytest.mark.parametrize("name", PACKED)
def test_a_truncated_file_is_an_error(read, name):
    for lost in (1, 9, 40, len(PACKED[name]) - 20):
        with pytest.raises(BadInput, match="truncated"):
            read(PACKED[name][:-lost])


@pytest.mark.parametrize("compress", CODECS)
def test_a_damaged_second_stream_is_an_error(read, compress):
    with pytest.raises(BadInput, match="damaged"):
        read(compress(CSV) + b"?" + compress(CSV)[1:])


@pytest.mark.parametrize("name", ["zip", "7z"])
def test_a_flipped_bit_in_an_archive_is_an_error(read, name):
    data = bytearray(PACKED[name])
    data[150] ^= 4
    with pytest.raises(BadInput):
        read(bytes(data))


def test_a_tar_cut_between_members_is_an_error(read):
    with pytest.raises(BadInput, match="truncated"):
        read(tar({"a": b"u,p\n", "b": CSV})[:1024])


def test_an_archive_of_several_data_files_names_them(read):
    with pytest.raises(BadInput, match=r"2 files \('a', 'b'"):
        read(zipped({"a": CSV, "b": CSV}))


def test_abandoning_a_7z_archive_stops_its_thread(path_of, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 4096)
    batches = read_edges(path_of(seven({"edges": b"u1,p1\n" * 500_000})))
    next(batches)
    batches.close()
    assert not [thread for thread in threading.enumerate() if "Executor" in thread.name]


@pytest.mark.parametrize("pack", [tar, zipped, seven])
def test_a_konect_archive_names_its_nodes(read, pack):
    files = {
        "n/out.n": b"% bip dynamic\n% 3 2 3\n1 1 +1 5\n2 2 +1 6 \n1\t3\t-1\t7\n",
        "n/meta.n": b"entity-names: person, club\n",
        "n/ent.n.person.name": b"Ann\nBo\n",
        "n/ent.n-club": b'1 "Go"\n2 "Go"\n',
        "n/README.n": b"About",
    }
    assert read(pack(files)) == [("Ann", "Go #1", 1), ("Bo", "Go #2", 1), ("Ann", "#3", -1)]


def test_konect_weights_are_not_taken_for_times_and_one_mode_gets_a_note(path_of):
    notes = []
    (batch,) = read_edges(path_of(b"% asym posweighted\n1 2 200000000\n"), note=notes.append)
    assert rows_of(batch) == [("1", "2", 2e8)]
    assert "not bipartite" in notes[1]


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_gives_what_the_standard_parser_does(read, monkeypatch, indent):
    monkeypatch.setattr(source, "CHUNK_BYTES", 101)
    rng = random.Random(4)
    texts = ["".join(rng.choices('\\"[]{},é x', k=6)) for _ in range(200)]
    objects = [{"user": text, "more": [{text: [1, 2]}], "item": text[::-1]} for text in texts]
    rows = read(b"// Made [today]\n" + json.dumps(objects, indent=indent).encode())
    assert rows == [(text, text[::-1], 1) for text in texts]


def test_a_json_array_may_be_one_line_over_the_limit_but_an_object_may_not(read):
    assert len(read(json.dumps([{"user": "a" * 999, "item": "x"}] * 3000).encode())) == 3000
    with pytest.raises(TooLarge):
        read(json.dumps([{"user": "a" * 2**20, "item": "x"}]).encode())


@pytest.mark.parametrize(("indent", "place"), [(None, "object 2"), (1, "line 6")])
def test_a_bad_object_is_reported_with_its_place(read, indent, place):
    with pytest.raises(BadInput, match=place):
        read(json.dumps([{"user": "a", "item": "x"}, {"user": "b"}], indent=indent).encode())


def test_parquet_columns_may_be_integers_dictionaries_and_timestamps(path_of):
    times = pa.array([datetime(1971, 1, 1, tzinfo=UTC), None], pa.timestamp("ms", "Asia/Tokyo"))
    items = pa.array(["007", "NA"]).dictionary_encode()
    (batch,) = read_edges(path_of(as_parquet(UserId=[2**62 + 1, 7], title=items, ts=times)))
    assert rows_of(batch) == [(str(2**62 + 1), "007", 1), ("7", "NA", 1)]
    assert batch.times.tolist() == pytest.approx([365 * 86400, float("nan")], nan_ok=True)


def test_a_null_in_parquet_is_reported_with_its_row(read):
    with pytest.raises(BadInput, match="row 2: user is empty"):
        read(as_parquet(user=["a", None], item=["x", "y"]))


def test_bars_around_a_column_are_quotes(read):
    text = "user,item\n" + "".join(f'u{n},|"A", {n}|\n' for n in range(20))
    assert read(text.encode()) == [(f"u{n}", f'"A", {n}', 1) for n in range(20)]


@pytest.mark.parametrize(
    "pieces",
    [
        (b"user,item\na,x\n", b"b,y\n"),
        (b'{"user":"a","item":"x"}\n{"us', b'er":"b","item":"y"}\n'),
        (b'[{"user":"a","item":"x"},', b'{"user":"b","item":"y"},'),
        (gzip.compress(b"user,item\na,x\n"), gzip.compress(b"b,y\n")),
    ],
    ids=["csv", "json lines", "json array", "gzip"],
)
def test_a_slow_pipe_yields_rows_while_it_is_open(monkeypatch, pieces):
    monkeypatch.setattr(source, "PIPE_WAIT_SECONDS", 0.02)
    outlet, inlet = os.pipe()
    with os.fdopen(outlet) as stdin, os.fdopen(inlet, "wb", 0) as pipe:
        monkeypatch.setattr("sys.stdin", stdin)
        batches = read_edges("-")
        for piece, row in zip(pieces, [("a", "x", 1), ("b", "y", 1)], strict=True):
            pipe.write(piece)
            assert rows_of(next(batches)) == [row]
