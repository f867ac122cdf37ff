"""The 29 connected patterns of 3 to 5 nodes, and how many copies of each lie inside another."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import combinations, permutations, product
from typing import NamedTuple, TypeAlias

Edges: TypeAlias = tuple[tuple[int, int], ...]


class Pattern(NamedTuple):
    key: str  # its number in Read and Wilson's atlas of graphs
    name: str
    nodes: int
    edges: Edges  # between the nodes 0 to nodes - 1

    @property
    def is_bipartite(self) -> bool:
        """Whether its nodes can be put on two sides so that every edge crosses."""
        return any(
            all(sides[a] != sides[b] for a, b in self.edges)
            for sides in product((0, 1), repeat=self.nodes)
        )


def _pattern(number: int, name: str, links: str) -> Pattern:
    edges = tuple((int(link[0]), int(link[1])) for link in links.split())
    return Pattern(f"G{number}", name, 1 + max(map(max, edges)), edges)


# In the atlas's order, which is by nodes and then by edges. Each is numbered around its outline,
# so that it is easy to read when its nodes are drawn on a circle.
PATTERNS = (
    _pattern(6, "wedge", "01 02"),
    _pattern(7, "triangle", "01 02 12"),
    _pattern(13, "3-star", "01 02 03"),
    _pattern(14, "4-path", "01 12 23"),
    _pattern(15, "paw", "01 02 12 03"),
    _pattern(16, "4-cycle", "01 12 23 03"),
    _pattern(17, "diamond", "01 12 23 03 02"),
    _pattern(18, "4-clique", "01 02 03 12 13 23"),
    _pattern(29, "4-star", "01 02 03 04"),
    _pattern(30, "fork", "01 02 04 23"),
    _pattern(31, "5-path", "01 12 04 34"),
    _pattern(34, "cricket", "02 03 23 01 04"),
    _pattern(35, "bull", "01 04 14 12 34"),
    _pattern(36, "lollipop", "01 04 14 12 23"),
    _pattern(37, "banner", "12 23 34 14 01"),
    _pattern(38, "5-cycle", "01 12 23 34 04"),
    _pattern(40, "dart", "12 23 34 14 13 01"),
    _pattern(41, "kite", "12 23 34 14 24 01"),
    _pattern(42, "bowtie", "01 02 12 03 04 34"),
    _pattern(43, "house", "01 12 23 34 04 14"),
    _pattern(44, "biclique", "01 04 12 24 13 34"),
    _pattern(45, "tailed 4-clique", "12 13 14 23 24 34 01"),
    _pattern(46, "book", "01 04 12 24 13 34 14"),
    _pattern(47, "gem", "01 02 03 04 12 23 34"),
    _pattern(48, "braced biclique", "01 04 12 24 13 34 23"),
    _pattern(49, "hatted 4-clique", "12 13 14 23 24 34 01 04"),
    _pattern(50, "wheel", "01 02 03 04 12 23 34 14"),
    _pattern(51, "near 5-clique", "01 02 03 04 12 13 23 24 34"),
    _pattern(52, "5-clique", "01 02 03 04 12 13 14 23 24 34"),
)
WEDGE = PATTERNS[0].key


def induced_counts(subgraphs: Mapping[str, int]) -> dict[str, int]:
    """Turn counts of subgraphs into counts of induced subgraphs, both by the patterns' names.

    The nodes of a subgraph induce either its own pattern or a denser one, so the system is
    triangular and is solved from the cliques down.
    """
    induced = dict(subgraphs)
    for pattern in reversed(PATTERNS):
        if pattern.name in induced:
            for sparser, copies in _copies_inside(pattern).items():
                induced[sparser] -= copies * induced[pattern.name]
    return induced


@cache
def _copies_inside(pattern: Pattern) -> Counter[str]:
    """Count, by name, the patterns that are left when some edges are taken away."""
    names = _names_by_shape(pattern.nodes)
    sizes = range(pattern.nodes - 1, len(pattern.edges))
    shapes = (_shape(kept) for size in sizes for kept in combinations(pattern.edges, size))
    return Counter(names[shape] for shape in shapes if shape in names)


@cache
def _names_by_shape(nodes: int) -> dict[int, str]:
    """Name every connected graph on the nodes 0 to nodes - 1."""
    return {
        _shape((label[a], label[b]) for a, b in pattern.edges): pattern.name
        for pattern in PATTERNS
        if pattern.nodes == nodes
        for label in permutations(range(nodes))
    }


def _shape(edges: Iterable[tuple[int, int]]) -> int:
    """The adjacency matrix, a byte a row."""
    return sum(1 << 8 * a + b | 1 << 8 * b + a for a, b in edges)
