"""The best of several quad layouts of an arrangement: a few fixed styles, then seeded random ones."""

import numpy as np

from volparam.layouts.quads.arrangement import Arrangement
from volparam.layouts.quads.decomposition import Decomposer, Style
from volparam.layouts.quads.polygons import Polygons
from volparam.layouts.quads.smoothing import smoothed
from volparam.layouts.quads.subdivision import QuadLayout, quad_count, quads_of

_FIRST_STYLES = (
    Style(),
    Style(outline=3.0),
    Style(outline=0.0, eager=False),
    Style(bumps=True, o_grids=False),
)
# A round tries this range of styles: as many as make about so many polygons in all.
_LEAST_STYLES, _MOST_STYLES, _POLYGONS_A_ROUND = 6, 32, 400
# More rounds follow only while no result is free of folds, and fewer polygons than this have been made.
_ROUNDS, _SMOOTHED_A_ROUND, _MOST_POLYGONS = 4, 5, 2000
# Below this sine of the worst angle, a layout counts as having more quads than it has.
_GOOD_SINE = 0.3
_MOST_POLYGONS_AN_ARC = 12


def _cost(count: int, sine: float) -> float:
    return count * max(_GOOD_SINE / sine, 1.0) - 0.1 * sine if sine > 0 else np.inf


def _decompositions(
    arrangement: Arrangement, first: list[Style], rng: np.random.Generator
) -> tuple[list[Polygons], int]:
    """Those of one round, the leanest first, and how many polygons were made for them."""
    found, work, most = list[Polygons](), 0, _MOST_POLYGONS_AN_ARC * (len(arrangement.arcs) + 2)
    for attempt in range(_MOST_STYLES):
        decomposer = Decomposer(
            arrangement, first[attempt] if attempt < len(first) else Style.drawn(rng), rng
        )
        found += filter(None, [decomposer.run(most)])
        work += len(decomposer.state.polygons)
        uncut = len(decomposer.state.pieces) == len(arrangement.arcs) and all(
            len(region[0]) == 4 for region in arrangement.regions
        )
        if found and uncut or attempt >= _LEAST_STYLES and work > _POLYGONS_A_ROUND:
            break
    return sorted(found, key=quad_count), work


def few_quads(arrangement: Arrangement) -> QuadLayout | None:
    """Few quads with good angles, the same every time. None if no way without folds was found."""
    rng, best, lowest, work = np.random.default_rng(0), None, np.inf, 0
    for round_number in range(_ROUNDS):
        decompositions, made = _decompositions(arrangement, [] if round_number else list(_FIRST_STYLES), rng)
        work += made
        counts = [quad_count(polygons) for polygons in decompositions]
        # Decompositions with one count are often the same, so no more than two of them get a turn.
        varied = [polygons for k, polygons in enumerate(decompositions) if counts[:k].count(counts[k]) < 2]
        for decomposition in varied[:_SMOOTHED_A_ROUND]:
            if quad_count(decomposition) - 0.1 < lowest:
                quads, sine = smoothed(quads_of(decomposition))
                if (cost := _cost(len(quads.corners), sine)) < lowest:
                    best, lowest = quads, cost
        if best or work > _MOST_POLYGONS:
            break
    return best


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
