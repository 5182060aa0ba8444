"""The best of several quad layouts of an arrangement: a few fixed styles, then seeded random ones."""

from dataclasses import dataclass

import numpy as np

from volparam.layouts.quads.arrangement import Arrangement
from volparam.layouts.quads.decomposition import Decomposer, Style
from volparam.layouts.quads.hole_cells import CELLS, cut_into_cells
from volparam.layouts.quads.polygons import Polygons
from volparam.layouts.quads.smoothing import smoothed
from volparam.layouts.quads.subdivision import QuadLayout, quad_count, quads_of

_FIRST_STYLES = (
    Style(),
    Style(outline=3.0),
    Style(outline=0.0, eager=False),
    Style(bumps=True, o_grids=False),
)


@dataclass(frozen=True)
class QuadSearch:
    # A round tries this range of styles: as many as make about so many polygons in all.
    least_styles: int = 6
    most_styles: int = 32
    polygons_a_round: int = 400
    # Smoothing takes longer than cutting, so only the leanest few of a round get it.
    smoothed_a_round: int = 5
    # More rounds follow only while no result is free of folds, and fewer polygons than this have been made.
    rounds: int = 4
    most_polygons: int = 2000
    # Past this, a decomposition is running away through the neighbours of each cut.
    most_polygons_an_arc: int = 12
    # Below this sine of the worst angle, a layout counts as having more quads than it has.
    good_sine: float = 0.3
    # The styles take seconds for a dozen holes in a region, and half a minute for three dozen. So beyond
    # `few_holes` they are tried only if cells need over so many quads a hole, and beyond `many_holes` never.
    few_holes: int = 12
    many_holes: int = 36
    lean_quads_a_hole: float = 4.3


SEARCH = QuadSearch()


class _Best:
    """The `quads` of the lowest `cost` among those that were offered."""

    def __init__(self) -> None:
        self.quads: QuadLayout | None = None
        self.cost = self.count = np.inf

    def offer(self, polygons: Polygons) -> None:
        if quad_count(polygons) - 0.1 < self.cost:
            quads, sine = smoothed(quads_of(polygons))
            cost = len(quads.corners) * max(SEARCH.good_sine / sine, 1.0) - 0.1 * sine if sine > 0 else np.inf
            if cost < self.cost:
                self.quads, self.cost, self.count = quads, cost, len(quads.corners)


def _most_polygons(arrangement: Arrangement) -> int:
    return SEARCH.most_polygons_an_arc * (len(arrangement.arcs) + 2)


def _decompositions(
    arrangement: Arrangement, first: list[Style], rng: np.random.Generator
) -> tuple[list[Polygons], int]:
    """Those of one round, the leanest first, and how many polygons were made for them."""
    found, work = list[Polygons](), 0
    has_four_sides = all(len(region[0]) == 4 for region in arrangement.regions)
    for attempt in range(SEARCH.most_styles):
        state, style = Polygons(arrangement), first[attempt] if attempt < len(first) else Style.drawn(rng)
        found += filter(None, [Decomposer(state, style, rng).run(_most_polygons(arrangement))])
        work += len(state.polygons)
        is_uncut = has_four_sides and len(state.pieces) == len(arrangement.arcs)
        if found and is_uncut or attempt >= SEARCH.least_styles and work > SEARCH.polygons_a_round:
            break
    return sorted(found, key=quad_count), work


def _by_styles(arrangement: Arrangement, rounds: int) -> _Best:
    rng, best, work = np.random.default_rng(0), _Best(), 0
    for round_number in range(rounds):
        decompositions, made = _decompositions(arrangement, [] if round_number else list(_FIRST_STYLES), rng)
        work += made
        counts = [quad_count(polygons) for polygons in decompositions]
        # Decompositions with one count are often the same, so no more than two of them get a turn.
        varied = [polygons for k, polygons in enumerate(decompositions) if counts[:k].count(counts[k]) < 2]
        for decomposition in varied[: SEARCH.smoothed_a_round]:
            best.offer(decomposition)
        if best.quads or work > SEARCH.most_polygons:
            break
    return best


def _by_cells(arrangement: Arrangement) -> _Best:
    """Later styles run only if the first leave folds."""
    best = _Best()
    for style in _FIRST_STYLES:
        cut_into_cells(state := Polygons(arrangement))
        if Decomposer(state, style, np.random.default_rng(0)).run(_most_polygons(arrangement)):
            best.offer(state)
        if best.quads:
            break
    return best


def few_quads(arrangement: Arrangement, rounds: int = SEARCH.rounds) -> QuadLayout | None:
    """Few quads with good angles, the same every time. None if no way without folds was found."""
    holes = max((len(region) - 1 for region in arrangement.regions), default=0)
    by_cells = _by_cells(arrangement) if holes >= CELLS.least_holes else _Best()
    is_lean = by_cells.cost < SEARCH.lean_quads_a_hole * holes
    if by_cells.quads and holes > (SEARCH.few_holes if is_lean else SEARCH.many_holes):
        return by_cells.quads
    by_styles = _by_styles(arrangement, rounds)
    cells_win = by_cells.cost < by_styles.cost and by_cells.count <= by_styles.count
    return by_cells.quads if cells_win else by_styles.quads


def one_quad(arrangement: Arrangement) -> QuadLayout | None:
    """An arrangement of one loop with at most four nodes as one quad, however flat its corners."""
    state = Polygons(arrangement)
    if len(state.polygons[0]) > 1 or len(loop := state.polygons[0][0]) > 4:
        return None
    while len(loop) < 4:
        longest = max(
            (piece for piece, _ in loop), key=lambda piece: np.abs(np.diff(state.pieces[piece].points)).sum()
        )
        state.split(longest, 0.5)
    return quads_of(state)
