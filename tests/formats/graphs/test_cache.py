import mmap

import numpy as np
import pyarrow as pa
import pytest

from nearflow.formats.graphs import read_graph, save_cache
from nearflow.graph.static.csr import Csr, NamedGraph
from nearflow.schemas.errors import BadInput

IDS = pa.array(["cut off", "é", "", "東京"], pa.large_string())[1:]


def triangle(lengths=None, offsets=(0, 2, 3, 3), heads=(1, 2, 2)):
    csr = Csr(np.array(offsets, np.int64), np.array(heads, np.uint32))
    return NamedGraph(csr, None if lengths is None else np.array(lengths, float), IDS, users=1)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "graph.txt"


@pytest.mark.parametrize(
    ("lengths", "width"), [([0, 0.5, 2**24], 4), ([1, 2, 2**24 + 1], 8), ([0.1, 1e300, 1], 8)]
)
def test_lengths_are_narrow_only_where_nothing_is_lost(file, lengths, width):
    save_cache(triangle(lengths), file)
    graph = read_graph(file, arcs=True)
    assert (graph.lengths.tolist(), graph.lengths.itemsize) == (lengths, width)
    assert [array.tolist() for array in graph.csr] == [[0, 2, 3, 3], [1, 2, 2]]
    assert (graph.ids, graph.users) == (IDS, 1)


def test_a_graph_with_no_arc_is_kept(file):
    save_cache(triangle(offsets=[0] * 4, heads=[]), file)
    graph = read_graph(file, arcs=True)
    assert (len(graph.ids), len(graph.csr.neighbours), graph.lengths) == (3, 0, None)


def test_jobs_on_undirected_graphs_get_both_arcs(file):
    save_cache(triangle([1, 2, 3]), file)
    assert read_graph(file).csr.neighbours.tolist() == [1, 2, 0, 2, 0, 1]


def test_an_undirected_cache_is_mapped_and_not_built_again(file):
    save_cache(triangle(range(6), [0, 2, 4, 6], [1, 2, 0, 2, 0, 1]), file)
    graph = read_graph(file)
    assert (graph.csr.neighbours.tolist(), graph.lengths) == ([1, 2, 0, 2, 0, 1], None)
    assert isinstance(graph.csr.neighbours.base, mmap.mmap) and not graph.directed


def test_saving_over_a_mapped_cache_leaves_it_readable(file):
    save_cache(triangle([1, 2, 3]), file)
    graph = read_graph(file, arcs=True)
    save_cache(triangle(), file)
    assert graph.lengths.tolist() == [1, 2, 3]
    assert list(file.parent.iterdir()) == [file]


def test_any_changed_or_missing_byte_is_noticed(file):
    save_cache(triangle([1, 2, 3]), file)
    whole = file.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x81]) + whole[at + 1 :]):
            file.write_bytes(damaged)
            with pytest.raises(BadInput, match=r"graph\.txt"):
                read_graph(file, arcs=True)


@pytest.mark.parametrize("fault", [{"heads": (1, 2, 3)}, {"offsets": (0, 9, 3, 3)}])
def test_a_sound_checksum_does_not_excuse_unsound_arrays(file, fault):
    save_cache(triangle(**fault), file)
    with pytest.raises(BadInput, match="damaged"):
        read_graph(file, arcs=True)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(BadInput, match=r"cannot write .*absent"):
        save_cache(triangle(), tmp_path / "absent" / "cache")
