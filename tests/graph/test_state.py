import numpy as np
import pytest
from dataflow import Dataflow, batch_of, random_edges
from oracle import Oracle
from states import read, stored

from nearflow.graph.admission import admit
from nearflow.graph.state import capture, restore, spare_for
from nearflow.operators.split import Split
from nearflow.schemas.records import Logged, Piece, Write


def feed(split, edges, name):
    write = Write(batch_of(edges), key=name, piece=Piece(name, 0))
    for step in admit(split.view, [Logged.of(write)]).steps:
        split.apply(step)


@pytest.mark.parametrize("seed", range(8))
def test_a_restored_view_stays_equal_to_its_original(seed):
    rng, oracle, original = np.random.default_rng(seed), Oracle([]), Dataflow().split
    original.suspend()
    copies, freed = [], 0
    for step in range(25):
        state = capture(original.view, spare_for(original.view))
        encoded = stored(state)
        assert all(stored(capture(copy.view)) == encoded for copy in copies)
        freed += len(state.names["item"].free)
        if step % 6 == 0:
            for source in (state, read(encoded)):
                copies.append(Split(Dataflow().settings, 2**30, restore(source)))

        edges = random_edges(rng, oracle, int(rng.integers(1, 40)))
        oracle.add(edges)
        for split in (original, *copies):
            feed(split, edges, str(step))
        assert stored(state) == encoded, "a state shares memory with a view"
    assert freed
    assert copies[-1].view.graph.edge_count() == len(oracle.weights)
