"""How a ScoreAcct's view follows Split's: one copy, and then the same records in the same order."""

import numpy as np

from nearflow.graph.admission import admit
from nearflow.graph.columns import grown
from nearflow.graph.view import UNPLACED, Mapping, View
from nearflow.schemas.arrays import Partitions
from nearflow.schemas.kafka_messages import Moves, ViewChange


def moves_since(known: Partitions, mapping: Mapping) -> Moves:
    size = max(len(known), len(mapping.partition))
    before, after = (grown(homes, size, UNPLACED)[:size] for homes in (known, mapping.partition))
    members = np.flatnonzero(before != after).astype(np.uint32)
    return Moves(mapping.epoch, mapping.side, mapping.count, size, members, after[members])


def follow(view: View, change: ViewChange) -> int:
    """Return how many rows were new."""
    steps = admit(view, change.records, change.position).steps
    for step in steps:
        view.apply(step)
    moves = change.moves
    partition = grown(view.mapping.partition, moves.size, UNPLACED)
    partition[moves.members] = moves.partitions
    view.mapping = Mapping(moves.epoch, moves.side, moves.count, partition)
    view.offsets = change.offsets
    return sum(step.rows for step in steps)
