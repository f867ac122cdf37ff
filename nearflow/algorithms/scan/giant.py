"""Suggest an epsilon that breaks up a giant cluster, from the similarities around a few members.

SCAN skips most similarities and cuts the rest short, so it leaves none to choose from, and a
second run would double its time. But a higher epsilon only splits clusters, so it is enough to
follow a sample of the giant's members and bound the share of them that could stay together:

1. A search from each, along the most similar edges first, finds the epsilon above which it is in
   a small cluster or in none. A search that is cut short assumes the worst. This settles sparse
   graphs, whose pieces are small.
2. The pieces of a dense graph are too large to search, but each holds several of the sample. Two
   pieces count as apart only by a margin, since a node that joins them may not be in the sample.

A *level* is a similarity or an epsilon in hundredths, rounded down.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from nearflow.algorithms.scan.clustering import Clustering
from nearflow.algorithms.scan.cores import LANES, count_marked, mark, unmark
from nearflow.graph.kernel import inlined, inner_kernel, kernel
from nearflow.graph.static.csr import Csr
from nearflow.schemas.arrays import Flags, Ints, Nodes

TOP = 100  # the level of a similarity of 1
SAMPLE = 64
PIECES = 3  # The aim is that no piece keeps more than one part in this many.
FEW_KEPT = 8  # One part in this many should stay in clusters.
RIVALS = 16  # A search compares a node with this many neighbours, besides `mu`.
CROWDED = 64  # A search ends at a node with this many, since its rivals would prove too little.
MOST_SEARCHED = 256
MARGIN = 15
UNSEEN = 80  # about the highest level at which one node joins two pieces that have little in common

# Work is counted in vectors of neighbours looked up. SCAN's own grows with both arcs and nodes.
_COMPARISON = 3
_DOUBT_WORK = 4096
_SECOND_TRY = 4
_LEAST_WORK = 10_000
_ARCS_PER_WORK = 32


class _Search(NamedTuple):
    """The limits of a search from one node, and the arrays that every search reuses."""

    floor: int  # the lowest level of interest
    mu: int
    small: int  # A cluster of this many nodes is small enough.
    most_work: int
    marks: Nodes
    nodes: Nodes  # those that have been met, of which the first have been searched
    levels: Ints  # beside `nodes`: the level at which each is reached
    rivals: Nodes
    rival_levels: Ints


class _Survey(NamedTuple):
    """What is known of the sample, by place in it."""

    reach: Ints  # the highest level at which it may be in a large cluster
    doubtful: Flags  # `reach` may be too low, since most of its neighbours were not tried
    company: Ints
    links: Ints  # a spanning tree of the most similar edges within the sample
    weakest: int  # A link below this level cannot be what holds the giant together.
    clustered: Ints  # the highest level at which it is known to be in some cluster


def has_giant(clustering: Clustering) -> bool:
    """Whether one cluster holds over half of the nodes, and over twice as many as the next."""
    largest, second, *_ = [int(size) for size in clustering.sizes[:2]] + [0, 0]
    return 2 * largest > len(clustering.roles) and largest > 2 * second


def suggest_epsilon(csr: Csr, clustering: Clustering, epsilon: Fraction, mu: int) -> float | None:
    """Return None if the giant cluster seems to stay whole, or to leave no cluster behind."""
    nodes, floor = len(clustering.roles), TOP * epsilon.numerator // epsilon.denominator + 1
    sample = _sample(clustering.offsets, clustering.clusters)
    work = max(_LEAST_WORK, len(csr.neighbours) // _ARCS_PER_WORK + nodes) // len(sample)
    giant = int(clustering.sizes[0])
    small = min(max(giant // PIECES, mu + 1), giant // 2)
    level, kept = _breaking_level(*csr, sample, floor, mu, small, work)
    if kept * FEW_KEPT < len(sample):  # Longer searches may show that a lower level will do.
        level, _ = _breaking_level(*csr, sample, floor, mu, small, _SECOND_TRY * work)
    return level / TOP if level else None


@kernel
def _sample(offsets: Ints, clusters: Nodes) -> Nodes:
    """Pick members of cluster 0. A stride of the golden ratio spreads them, however numbered."""
    nodes = len(offsets) - 1
    stride = int(0.618034 * nodes)
    while math.gcd(stride, nodes) != 1:
        stride += 1
    sample, count, node = np.empty(SAMPLE, np.uint32), 0, 0
    for _ in range(nodes):
        node = (node + stride) % nodes
        if offsets[node] < offsets[node + 1] and clusters[offsets[node]] == 0:
            sample[count] = node
            count += 1
            if count == SAMPLE:
                break
    return sample[:count]


@kernel
def _breaking_level(
    offsets: Ints, neighbours: Nodes, sample: Nodes, floor: int, mu: int, small: int, work: int
) -> tuple[int, int]:
    """Return the level, or 0 if none helps, and how many of the sample stay in a cluster there."""
    marks = np.zeros(len(offsets) // 32 + 1, np.uint32)
    room = (min(small, MOST_SEARCHED) + 1) * (RIVALS + mu)
    met = np.empty(room, np.uint32), np.empty(room, np.int64)
    rivals = np.empty(RIVALS + mu, np.uint32), np.empty(RIVALS + mu, np.int64)
    search = _Search(floor, mu, small, work, marks, *met, *rivals)
    survey = _survey(offsets, neighbours, sample, search)
    level = _meeting_aim(offsets, neighbours, sample, survey, search) or _nearest_aim(survey, floor)
    if not level:
        _part_twins(offsets, sample, survey, small)
        level = _nearest_aim(survey, floor)
    return level, int(np.count_nonzero(survey.clustered >= level)) if level else 0


@inner_kernel
def _meeting_aim(
    offsets: Ints, neighbours: Nodes, sample: Nodes, survey: _Survey, search: _Search
) -> int:
    """The lowest level at which every piece is small enough, or 0."""
    level, highest = search.floor, survey.clustered.max()
    while level <= highest:
        if _together(survey, level) * PIECES > len(sample):
            level += 1
        elif not _settle_doubts(offsets, neighbours, sample, survey, level, search.marks):
            return level
    return 0


@inner_kernel
def _nearest_aim(survey: _Survey, floor: int) -> int:
    """The level with the smallest pieces, or 0 if the giant would keep most of its members."""
    best, fewest = 0, len(survey.reach) - len(survey.reach) // PIECES
    for level in range(floor, survey.clustered.max() + 1):
        together = _together(survey, level)
        if together < fewest:
            best, fewest = level, together
    return best


@inner_kernel
def _part_twins(offsets: Ints, sample: Nodes, survey: _Survey, small: int) -> None:
    """Near level 100, a cluster is a clique of twins, no larger than a member's neighbourhood."""
    for place, node in enumerate(sample):
        size = _size(offsets, node)
        if size <= small:
            survey.reach[place] = min(survey.reach[place], int(TOP * math.sqrt(size / (size + 1))))


@inner_kernel
def _survey(offsets: Ints, neighbours: Nodes, sample: Nodes, search: _Search) -> _Survey:
    weakest = max(_loosened(search.floor), 1)
    pairs = _pair_levels(offsets, neighbours, sample, weakest, search.marks)
    company, clustered = _company(pairs), np.zeros(len(sample), np.int64)
    reach, doubtful = np.zeros(len(sample), np.int64), np.zeros(len(sample), np.bool_)
    for place, node in enumerate(sample):
        reach[place], clustered[place] = _reach(offsets, neighbours, node, search)
        if _size(offsets, node) > CROWDED:
            doubtful[place] = True
            reach[place] = max(reach[place], company[place])
    return _Survey(reach, doubtful, company, _spanning_tree(pairs), weakest, clustered)


@inner_kernel
def _together(survey: _Survey, level: int) -> int:
    """How many of the sample one cluster may hold: a piece, and all that are in no known piece."""
    reach, links = survey.reach, survey.links
    piece, held = np.arange(len(reach)), np.zeros(len(reach), np.int64)
    unknown = largest = 0
    for row in range(len(links)):
        place, parent = links[row, 0], links[row, 1]
        unseen = links[row, 2] < survey.weakest  # The giant is joined here, by nodes not sampled.
        if links[row, 2] >= _loosened(level) or (unseen and level <= UNSEEN):
            piece[place] = piece[parent]
        if reach[place] >= level and survey.company[place] >= level:
            held[piece[place]] += 1
            largest = max(largest, held[piece[place]])
        elif reach[place] >= level:
            unknown += 1
    return largest + unknown


@inner_kernel
def _settle_doubts(
    offsets: Ints, neighbours: Nodes, sample: Nodes, survey: _Survey, level: int, marks: Nodes
) -> bool:
    """Try more neighbours of the crowded nodes that seem to drop out, until one does not."""
    for place, node in enumerate(sample):
        if survey.doubtful[place] and survey.reach[place] < level:
            survey.doubtful[place], best = False, level - 1
            mark(marks, neighbours, offsets[node], offsets[node + 1])
            step = _size(offsets, node) ** 2 // (LANES * _DOUBT_WORK) + 1
            for rival in neighbours[offsets[node] : offsets[node + 1] : step]:
                best = max(best, _level(offsets, neighbours, marks, node, rival, best + 1))
            unmark(marks, neighbours, offsets[node], offsets[node + 1])
            if best >= level:
                survey.reach[place] = best
                return True
    return False


@inner_kernel
def _spanning_tree(pairs: Ints) -> Ints:
    """Prim's maximum spanning tree, as rows of (place, parent, level) with parents first."""
    count = len(pairs)
    links = np.empty((count, 3), np.int64)
    best, parent = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for row in range(count):
        place = _highest(best, 0, count)
        links[row, 0], links[row, 1], links[row, 2] = place, parent[place], best[place]
        best[place] = -1
        for other in range(count):
            if 0 <= best[other] < pairs[place, other]:
                best[other], parent[other] = pairs[place, other], place
    return links


@inner_kernel
def _company(pairs: Ints) -> Ints:
    """For each of the sample, the highest level at which two others of it are similar to it."""
    second = np.zeros(len(pairs), np.int64)
    for place in range(len(pairs)):
        first = 0
        for level in pairs[place]:
            first, second[place] = max(first, level), max(second[place], min(first, level))
    return second


@inner_kernel
def _pair_levels(offsets: Ints, neighbours: Nodes, sample: Nodes, floor: int, marks: Nodes) -> Ints:
    """The level of each edge within the sample, looked up from its end with fewer neighbours."""
    pairs = np.zeros((len(sample), len(sample)), np.int64)
    for place, node in enumerate(sample):
        mark(marks, neighbours, offsets[node], offsets[node + 1])
        for other, rival in enumerate(sample):
            adjacent = marks[rival >> 5] >> (rival & 31) & 1
            if adjacent and (_size(offsets, rival), other) < (_size(offsets, node), place):
                level = _level(offsets, neighbours, marks, node, rival, floor)
                pairs[place, other] = pairs[other, place] = level
        unmark(marks, neighbours, offsets[node], offsets[node + 1])
    return pairs


@inner_kernel
def _reach(offsets: Ints, neighbours: Nodes, start: np.uint32, search: _Search) -> tuple[int, int]:
    """The highest levels at which `start` may be in a large cluster, and is surely in some."""
    nodes, levels = search.nodes, search.levels
    nodes[0], levels[0] = start, TOP
    met, work, reach, clustered = 1, 0, TOP, 0
    most_nodes = min(search.small, MOST_SEARCHED)
    for searched in range(most_nodes + 1):
        if searched == met:
            return 0, clustered
        best = _highest(levels, searched, met)
        node, reach = nodes[best], min(reach, levels[best])
        spent_all = searched == most_nodes or (searched > 1 and work > search.most_work)
        if spent_all or (searched and _size(offsets, node) > CROWDED):
            break
        nodes[best], levels[best], nodes[searched] = nodes[searched], levels[searched], node
        count, spent = _compare_rivals(offsets, neighbours, node, search)
        core = search.rival_levels[search.mu - 1] if count >= search.mu else 0
        work, clustered = work + spent + met, max(clustered, min(reach, core))
        for place in range(count):
            # Only a core leads on, but the start may be a border.
            level = min(search.rival_levels[place], core if searched else TOP)
            if level >= search.floor:
                met = _meet(nodes, levels, met, search.rivals[place], level)
    return reach, clustered


@inner_kernel
def _compare_rivals(
    offsets: Ints, neighbours: Nodes, node: np.uint32, search: _Search
) -> tuple[int, int]:
    """List a node's rivals by falling level. Return how many there are, and the work done.

    They are the neighbours nearest to it in degree, since the ratio of degrees bounds similarity.
    """
    rivals, levels, size = search.rivals, search.rival_levels, _size(offsets, node)
    begin, end, count = offsets[node], offsets[node + 1], 0
    for arc in range(begin, end):
        other = _size(offsets, neighbours[arc])
        ratio = int(np.float32(TOP * TOP * min(size, other)) / np.float32(max(size, other)))
        if ratio >= search.floor * search.floor:
            count = _insert(rivals, levels, count, neighbours[arc], ratio)
    work = (end - begin) // 2
    mark(search.marks, neighbours, begin, end)
    for place in range(count):
        rival = rivals[place]
        level = _level(offsets, neighbours, search.marks, node, rival, search.floor)
        _insert(rivals, levels, place, rival, level)
        work += _COMPARISON + _size(offsets, rival) // LANES
    unmark(search.marks, neighbours, begin, end)
    return count, work


@inlined
def _level(
    offsets: Ints, neighbours: Nodes, marks: Nodes, node: np.uint32, rival: np.uint32, floor: int
) -> int:
    """The level of an edge from the node whose neighbours are marked, or 0 if below `floor`."""
    scale = math.sqrt(_size(offsets, node) * _size(offsets, rival)) / TOP
    arc, left, shared = offsets[rival], _size(offsets, rival) - 1, 2
    needed = int(floor * scale)
    if needed > _size(offsets, node):
        return 0
    while left > 0:
        if shared + left < needed:
            return 0
        shared += count_marked(marks, neighbours, arc, min(left, LANES), node)
        arc, left = arc + LANES, left - LANES
    return int(shared / scale + 1e-9)


@inlined
def _insert(nodes: Nodes, keys: Ints, count: int, node: np.uint32, key: int) -> int:
    """Add to a list sorted by falling key, which drops its last if full. Return its length."""
    if count == len(nodes) and key <= keys[count - 1]:
        return count
    place = min(count, len(nodes) - 1)
    while place and keys[place - 1] < key:
        nodes[place], keys[place] = nodes[place - 1], keys[place - 1]
        place -= 1
    nodes[place], keys[place] = node, key
    return min(count + 1, len(nodes))


@inlined
def _meet(nodes: Nodes, levels: Ints, met: int, node: np.uint32, level: int) -> int:
    """Note that a node is reached at a level. Return how many have now been met."""
    for place in range(met):
        if nodes[place] == node:
            levels[place] = max(levels[place], level)
            return met
    nodes[met], levels[met] = node, level
    return met + 1


@inlined
def _highest(levels: Ints, start: int, stop: int) -> int:
    best = start
    for place in range(start + 1, stop):
        if levels[place] > levels[best]:
            best = place
    return best


@inlined
def _loosened(level: int) -> int:
    """The level at which pieces of the sample must be apart, to count as apart at `level`."""
    return max(level * level // TOP, level - MARGIN)


@inlined
def _size(offsets: Ints, node: np.uint32) -> int:
    """A node's neighbours and itself."""
    size: int = offsets[node + 1] - offsets[node] + 1
    return size
