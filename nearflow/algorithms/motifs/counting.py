"""Count the patterns as subgraphs, by the cut-set method of Pinar, Seshadhri and Vishal (ESCAPE).

Cut a pattern at a few nodes and it falls into small pieces. The ways to place each piece around
each place for the cut multiply, and the kernels sum those products. Each formula below divides
by the times that one copy is met, and subtracts the placements whose pieces share a node: those
are copies of smaller patterns. The arithmetic here is in Python's integers.
"""

from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise

from nearflow.algorithms.motifs.bicliques import bicliques
from nearflow.algorithms.motifs.cliques import Cliques, cliques
from nearflow.algorithms.motifs.cycles import Cycles, cycles
from nearflow.algorithms.motifs.hubs import choose_first_hub, hub_triples
from nearflow.algorithms.motifs.ranked import Ranked, rank_by_degree
from nearflow.algorithms.motifs.tally import Tally
from nearflow.algorithms.motifs.triangles import LargeCuts, large_cuts, small_cuts
from nearflow.graph.static.csr import Csr
from nearflow.schemas.arrays import Nodes

# Each pass's usual share of the time, by size, in the order in which they run.
_SHARES = {3: (1,), 4: (2, 2, 1), 5: (1, 4, 3, 1, 7, 1)}


def count_subgraphs(csr: Csr, size: int, progress: Callable[[float], None]) -> dict[str, int]:
    """Count every pattern of 3 to `size` nodes in an undirected graph, by name."""
    graph = rank_by_degree(csr)
    passes = _passes(graph, _SHARES[size], progress)
    small, triangles = small_cuts(next(passes))
    counts = {"wedge": small.wedges, "triangle": small.corners // 3}
    if size >= 4:
        rings, complete = cycles(next(passes), triangles, size), cliques(next(passes), size)
        counts |= {
            "3-star": small.stars // 3,
            "4-path": small.paths // 2 - 3 * counts["triangle"],
            "paw": small.paws,
            "4-cycle": rings.squares,
            "diamond": small.diamonds // 2,
            "4-clique": complete.fours,
        }
        if size == 5:
            counts |= _around_cuts(counts, large_cuts(next(passes), triangles), rings, complete)
            counts |= _around_poles(next(passes), next(passes), triangles)
    progress(1.0)
    return counts


def _around_cuts(
    smaller: dict[str, int], cuts: LargeCuts, rings: Cycles, complete: Cliques
) -> dict[str, int]:
    triangles, paws, diamonds = smaller["triangle"], smaller["paw"], smaller["diamond"]
    return {
        "4-star": cuts.stars // 6,
        "fork": cuts.forks - 2 * paws,
        "5-path": cuts.paths // 2 - 4 * rings.squares - 2 * paws - 3 * triangles,
        "cricket": cuts.crickets,
        "bull": cuts.bulls // 2 - 2 * diamonds,
        "lollipop": cuts.lollipops - 4 * diamonds - 2 * paws - 6 * triangles,
        "banner": rings.degrees - 8 * rings.squares - 2 * diamonds,
        "5-cycle": rings.closed_walks - cuts.false_cycles,
        "dart": cuts.darts,
        "kite": cuts.kites - 12 * complete.fours,
        "bowtie": cuts.bowties // 2 - 2 * diamonds,
        "house": rings.roofs - 4 * diamonds,
        "tailed 4-clique": complete.degrees - 12 * complete.fours,
        "book": cuts.books // 6,
        "gem": cuts.gems - 12 * complete.fours,
        "5-clique": complete.fives,
    }


def _around_poles(by_poles: Tally, by_hubs: Tally, triangles: Nodes) -> dict[str, int]:
    first_hub = choose_first_hub(by_poles.graph)
    poles, hubs = bicliques(by_poles, triangles, first_hub), hub_triples(by_hubs, first_hub)
    return {
        "biclique": poles.triples // 3 + hubs.triples,
        "braced biclique": poles.edges + hubs.edges,
        "wheel": (poles.wedges + hubs.wedges) // 2,
        "hatted 4-clique": poles.adjacent_edges,
        "near 5-clique": poles.adjacent_wedges // 3,
    }


def _passes(
    graph: Ranked, shares: tuple[int, ...], progress: Callable[[float], None]
) -> Iterator[Tally]:
    def between(start: int, stop: int) -> Tally:
        return Tally(graph, lambda done: progress((start + done * (stop - start)) / sum(shares)))

    return (between(start, stop) for start, stop in pairwise(accumulate(shares, initial=0)))
