"""ICP correspondences between a boundary and a mesh, as the penalties of one round of descent.

Points are matched both ways, by position and normal. Near the mesh the error is point-to-plane, so that the
spline may slide along it, and far from it point-to-point. Matches that would drag the spline through the air,
or feed one limb from another, are faded out or dropped.
"""

from dataclasses import dataclass

import numpy as np

from volparam.fitting.icp.penalties import QuadraticPenalty, projectors
from volparam.fitting.icp.probes import Cloud, Probes
from volparam.fitting.icp.target import Target
from volparam.geometry.triangles import search_tree
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.spline.arrays import Array, lengths, unit


@dataclass(frozen=True)
class Weighting:
    # As many points of the mesh seek the spline as there are probes, and at least this many.
    least_sources: int = 3000
    # A match may be this much further than the nearest, which makes the search several times faster.
    slack: float = 0.5
    # A match's weight along the surface, as a share of that across it.
    sideways: float = 0.02
    # Matches longer than this share of the diagonal are tested at these shares of their way.
    # They are cut if they are on the wrong side of the mesh there by the last share of their length.
    long: float = 0.02
    along_the_way: tuple[float, ...] = (0.2, 0.5, 0.8)
    astray: float = 0.1
    # Within this share of the diagonal the two sides count more and more alike, or the fit would lose volume.
    fair: float = 0.01
    # In multiples of its own distance from the mesh.
    drawn_back: float = 3.0
    # A sharp edge holds a patch's edge that is within the angle of this cosine.
    parallel: float = 0.7
    # A crease that runs within this share of the diagonal of a sharp edge may stay.
    beside: float = 0.02
    # A sharp edge counts as much as a strip of surface would that is this share of the diagonal wide.
    strip: float = 0.15


WEIGHTING = Weighting()


@dataclass(frozen=True)
class Matching:
    """Matches count by `outside` where the spline is outside the mesh. Inside, they fade beyond `horizon`.

    Both make the spline grow into limbs from within, rather than span the gaps between them with a web.

    A sharp edge holds a patch's edge within `capture`. `normals` and `creases` scale how much those count,
    and the first nets, `grace` in number, may be far off. A start that is close already needs less of each.
    """

    outside: float
    horizon: float
    capture: float = 0.06
    normals: float = 1.0
    creases: float = 1.0
    grace: int = 2


@dataclass(frozen=True)
class IcpSettings:
    """The weights of one round. Lengths are over the mesh's diagonal.

    The mean squared distance counts by `weight`. Normals count in matching by `reach`, and distances beyond
    `goal` count extra. An angle of one radian between two sides costs as much as `crease` goals of distance
    all over the surface. With `holds_volume`, the volume's error is penalised too.
    """

    weight: float
    reach: float
    goal: float
    matching: Matching
    crease: float = 0.0
    holds_volume: bool = False


def _astray(target: Target, here: Cloud, there: Cloud) -> Array:
    """A mask of the matches, from `here` on the spline to `there` on the mesh, that take a short cut.

    To grow, the spline must move through the solid, and to shrink, through the air. Otherwise the tip of one
    limb would be fed from another.
    """
    offsets = here.points - there.points
    long = np.flatnonzero(lengths(offsets) > WEIGHTING.long * target.stoutness * target.size)
    shrinking = np.sign((offsets * here.normals).sum(axis=1))[long]
    on_the_way = [there.points[long] + share * offsets[long] for share in WEIGHTING.along_the_way]
    heights = parallel_map(target.heights, on_the_way)
    astray = np.zeros(len(offsets), dtype=bool)
    astray[long] = (shrinking * heights).min(axis=0) < -WEIGHTING.astray * lengths(offsets[long])
    return astray


def surface_penalties(
    target: Target, probes: Probes, points: Array, settings: IcpSettings
) -> list[QuadraticPenalty]:
    """Matches from each probe to the mesh and back, or limbs would never be reached.

    `points` (n, 3) are the control points. Matching normals too keeps the two walls of a crevice from
    swapping. The target learns from the gaps.
    """
    tick("matching the mesh")
    skin, reach, goal = probes.cloud(points), settings.reach * target.size, settings.goal * target.size
    count = len(skin.areas)
    sources, owners = target.sources(max(count, WEIGHTING.least_sources))
    searches = [
        lambda: target.tree(reach).query(skin.keys(reach), eps=WEIGHTING.slack)[1],
        lambda: search_tree(skin.keys(reach)).query(target.cloud[sources].keys(reach), eps=WEIGHTING.slack)[
            1
        ],
    ]
    to_mesh, to_skin = parallel_map(lambda search: search(), searches)
    lost = _astray(target, skin, target.cloud[to_mesh])
    to_mesh[lost] = target.tree(0.0).query(skin.points[lost], eps=WEIGHTING.slack)[1]
    attached, aimed = np.r_[np.arange(count), to_skin], np.r_[to_mesh, sources]
    here, there = skin[attached], target.cloud[aimed]
    gaps = np.r_[there[:count].gaps_to(skin.points), here[count:].gaps_to(there.points[count:])]
    offsets, insisted = here.points - there.points, aimed >= target.even
    gaps[insisted] = lengths(offsets[insisted])
    worst = np.zeros(len(sources))
    np.maximum.at(worst, owners[aimed], gaps)
    target.tighten(worst[owners] / goal)

    outside = (offsets * there.normals).sum(axis=1) > 0
    # A probe that is outside already may be drawn a good way back. Beyond that, its matches fade too.
    beyond = np.maximum(gaps - WEIGHTING.drawn_back * (gaps * outside)[attached] * outside, 0)
    fading = 1 / (1 + (beyond / (settings.matching.horizon * target.size)) ** 2)
    weights = np.r_[skin.areas / target.area, np.full(len(sources), 1 / len(sources))]
    weights *= settings.weight / target.size**2 * target.point_weights[aimed]
    weights *= fading * np.where(
        outside, settings.matching.outside ** np.minimum(gaps / (WEIGHTING.fair * target.size), 1), 1
    )
    weights[count:][_astray(target, here[count:], there[count:])] = 0
    # Near the mesh a probe may slide. Far from it, or from a point once missed, it heads for its match.
    metrics = (projectors(here.normals) + projectors(there.normals)) / 2 + WEIGHTING.sideways * np.eye(3)
    metrics += np.clip(gaps / goal - 1, insisted, 1)[:, None, None] * projectors(unit(offsets))
    penalties = [
        QuadraticPenalty(probes.values, attached, target.goals[aimed], weights[:, None, None] * metrics)
    ]

    # The integral of the squared distance also falls with the area, which is what draws a thin web back.
    web = np.flatnonzero((gaps > goal)[:count] & outside[:count])
    stiffness = (weights * (gaps**2 - goal**2) / 2)[web, None, None] * np.eye(3)
    return penalties + [
        QuadraticPenalty.one_each(rows, stiffness) for rows in probes.unit_slopes(points, web) if len(web)
    ]


def crease_penalties(
    target: Target, probes: Probes, points: Array, settings: IcpSettings
) -> list[QuadraticPenalty]:
    """Penalties that flatten the boundary where two sides meet, except along the mesh's sharp edges."""
    rows, normals, places, tangents = probes.creases(points)
    stiffness = np.full(len(normals), settings.weight * (settings.crease * settings.goal) ** 2 / len(normals))
    if len((sharp := target.sharp).points):
        near = WEIGHTING.beside * target.size
        keys = np.r_[np.c_[sharp.points, near * sharp.tangents], np.c_[sharp.points, -near * sharp.tangents]]
        stiffness *= search_tree(keys).query(np.c_[places, near * tangents])[0] > near
    return [QuadraticPenalty.one_each(rows, stiffness[:, None, None] * projectors(normals))]


def sharp_edge_penalties(
    target: Target, probes: Probes, points: Array, settings: IcpSettings
) -> list[QuadraticPenalty]:
    """Matches from each point of a sharp edge to the nearest edge of a patch, if that runs beside it."""
    sharp, capture = target.sharp, settings.matching.capture * target.size
    if not len(sharp.points):
        return []
    border, tangents = probes.edges(points)
    # An edge has no direction, so each probe is listed both ways.
    border, tangents = np.tile(border, 2), np.r_[tangents, -tangents]
    skin = probes.cloud(points)[border]
    turn = WEIGHTING.strip * target.size
    nearest = search_tree(np.c_[skin.points, turn * tangents]).query(
        np.c_[sharp.points, turn * sharp.tangents]
    )[1]
    offsets, tangents = skin.points[nearest] - sharp.points, tangents[nearest]
    across = np.eye(3) - (projectors(tangents) + projectors(sharp.tangents)) / 2
    held = (tangents * sharp.tangents).sum(axis=1) > WEIGHTING.parallel
    held &= (lengths(np.cross(offsets, tangents)) < capture) & (
        lengths(offsets) < capture + skin.radii[nearest]
    )
    # Of two sharp edges side by side, only the nearer holds.
    least = search_tree(sharp.points).query(skin.points[nearest])[0]
    held &= lengths(offsets) < least + skin.radii[nearest] + settings.goal * target.size / 2
    rows, attached = np.unique(border[nearest[held]], return_inverse=True)
    stiffness = settings.weight / target.size**2 * sharp.length * WEIGHTING.strip * target.size / target.area
    if not held.any():
        return []
    return [QuadraticPenalty(probes.values[rows], attached, sharp.points[held], stiffness * across[held])]
