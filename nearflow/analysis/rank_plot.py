"""Draw results' ranks over time as SVG, which needs no plotting library and opens in a browser."""

from collections import Counter
from collections.abc import Iterator, Sequence
from html import escape

from nearflow.analysis.history import Moment
from nearflow.analysis.holdout import spell_time

# Paul Tol's muted colours, and black: readers with colour blindness can tell them apart.
COLOURS = "332288 CC6677 117733 88CCEE 882255 44AA99 999933 AA4499 DDCC77 000000".split()  # noqa: SIM905
OTHERS = "d4d4d4"
LEFT, TOP, WIDTH, LEGEND, ROW = 56, 56, 720, 300, 26
MOST_RANKS = 20
TICKS = 6
NAME_CHARACTERS = 36

Ranks = dict[str, dict[int, int]]
"""By id and then by step."""


def ranks_of(moments: Sequence[Moment]) -> Ranks:
    """The ids come in order of how high and how long they stood."""
    ranks: Ranks = {}
    standing = Counter[str]()
    for step, moment in enumerate(moments):
        for rank, result in enumerate(moment.answer.results, 1):
            ranks.setdefault(result.id, {})[step] = rank
            standing[result.id] += len(moment.answer.results) + 1 - rank
    return {id: ranks[id] for id, _ in standing.most_common()}


def rank_plot(moments: Sequence[Moment], title: str) -> str:
    """The leading ids get a colour and a name. The others are grey, and named under the pointer."""
    depth = min(max(len(moment.answer.results) for moment in moments), MOST_RANKS)
    first, span = moments[0].time, moments[-1].time - moments[0].time
    xs = [LEFT + WIDTH * ((moment.time - first) / span if span else 0.5) for moment in moments]
    lines = [
        _line(id, ranks, xs, COLOURS[number] if number < len(COLOURS) else OTHERS)
        for number, (id, ranks) in enumerate(ranks_of(moments).items())
    ]
    size = LEFT + WIDTH + LEGEND, _y(max(depth, len(COLOURS))) + 2 * ROW
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" width="{0}" height="{1}" viewBox="0 0 {0} {1}" '
        'font-family="sans-serif" font-size="13">'.format(*size),
        '<rect width="100%" height="100%" fill="#fff"/>',
        f'<text x="{LEFT}" y="28" font-size="17">{_text(title, 100)}</text>',
        *_axes(moments, xs, depth),
        *reversed(lines),
        *_legend(list(ranks_of(moments))),
        "</svg>\n",
    ]
    return "\n".join(parts)


def _axes(moments: Sequence[Moment], xs: list[float], depth: int) -> Iterator[str]:
    for rank in range(1, depth + 1):
        yield f'<path d="M{LEFT} {_y(rank)}h{WIDTH}" stroke="#eee"/>'
        yield f'<text x="{LEFT - 14}" y="{_y(rank) + 4}" text-anchor="end">#{rank}</text>'
    is_long = moments[-1].time - moments[0].time >= TICKS * 86400
    for step in range(0, len(moments), -(-len(moments) // TICKS)):
        label = spell_time(moments[step].time)[: 10 if is_long else 16].replace("T", " ")
        yield f'<text x="{xs[step]:.1f}" y="{_y(depth) + ROW}" text-anchor="middle">{label}</text>'


def _line(id: str, ranks: dict[int, int], xs: list[float], colour: str) -> str:
    """A line breaks where its id is out of the results. A lone step shows as a dot."""
    shown = {step: rank for step, rank in ranks.items() if rank <= MOST_RANKS}
    moves = (f"{'L' if at - 1 in shown else 'M'}{xs[at]:.1f} {_y(shown[at])}h0" for at in shown)
    return (
        f'<path d="{"".join(moves)}" fill="none" stroke="#{colour}" stroke-linecap="round" '
        f'stroke-linejoin="round" stroke-width="{2 if colour == OTHERS else 4}">'
        f"<title>{_text(id, 200)}</title></path>"
    )


def _legend(ids: list[str]) -> Iterator[str]:
    x = LEFT + WIDTH + 24
    for row, (id, colour) in enumerate(zip(ids, COLOURS, strict=False), 1):
        yield f'<path d="M{x} {_y(row)}h18" stroke="#{colour}" stroke-width="4"/>'
        yield f'<text x="{x + 26}" y="{_y(row) + 4}">{_text(id, NAME_CHARACTERS)}</text>'


def _y(rank: int) -> int:
    return TOP + ROW * (rank - 1)


def _text(text: str, most: int) -> str:
    """XML cannot hold every character, even escaped."""
    short = text if len(text) <= most else text[: most - 1] + "…"
    return escape("".join(character if character.isprintable() else "�" for character in short))
