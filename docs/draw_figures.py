"""Draw the pictures of the tutorial and of the method. From the top folder: python -m docs.draw_figures"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import BPoly

from docs.examples import lame
from volparam.frontends.reading import read_result
from volparam.geometry.paths import Curve, straight
from volparam.layouts.quads.arrangement import Arrangement
from volparam.layouts.quads.decomposition import Decomposer, Style
from volparam.layouts.quads.few_quads import few_quads
from volparam.layouts.quads.overlay import overlay
from volparam.layouts.quads.polygons import Polygons
from volparam.layouts.quads.smoothing import smoothed
from volparam.layouts.quads.subdivision import QuadLayout, quads_of
from volparam.layouts.tetrahedra.midpoint_subdivision import ORDERS, barycentric

SAMPLES, PICTURES = Path(__file__).parents[1] / "sample_inputs", Path(__file__).with_name("pictures")
INK, ACCENT, SHARES = "#27415c", "#d1495b", np.linspace(0, 1, 33)


def volparam(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "volparam", *map(str, arguments), "--quiet"], check=True)


def panels(*titles: str, bare: bool = True) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.6 * len(titles) + 1, 3.4), dpi=90, layout="constrained")
    row = np.atleast_1d(figure.subplots(1, len(titles)))
    for axes, title in zip(row, titles):
        axes.set_title(title)
        if bare:
            axes.set(aspect="equal")
            axes.set_axis_off()
    return figure, row


def draw_tutorial(folder: Path) -> None:
    result = folder / "volume.json"
    volparam("run", SAMPLES / "solids/thick_tube.step", "-o", folder)
    volparam("plot", result, "-o", folder / "tube.png")
    volparam("plot", result, "-o", folder / "tube_elements.png", "--elements")
    for name in ("tube.png", "tube_elements.png"):
        (PICTURES / name).write_bytes((folder / name).read_bytes())
    volparam("export", result, "-o", folder / "volume.inp", "--samples", 8)
    (radii, *found), line = lame.solved(folder), np.linspace(lame.INNER, lame.OUTER)
    figure, row = panels("Hoop stress, MPa", "Radial stress, MPa", bare=False)
    for axes, stress, exact in zip(row, found, lame.known(line)):
        axes.plot(line, exact, color=INK, label="Lamé")
        axes.plot(radii, stress, ".", color=ACCENT, label="CalculiX")
        axes.set_xlabel("Radius, mm")
        axes.legend()
    figure.savefig(PICTURES / "tube_stress.png")


def draw_proof() -> None:
    """A positive cubic with a negative Bernstein coefficient, and its two halves by de Casteljau."""
    rows = [np.array([1.0, -0.5, 0.5, 0.9])]
    while len(rows[-1]) > 1:
        rows.append((rows[-1][1:] + rows[-1][:-1]) / 2)
    halves = np.array([[row[0] for row in rows], [row[-1] for row in rows[::-1]]])
    figure, row = panels(
        "One coefficient is negative: undecided", "Halved, all are positive: proved", bare=False
    )
    for axes, pieces in zip(row, (rows[0][None], halves)):
        axes.plot(SHARES, BPoly(rows[0][:, None], [0, 1])(SHARES), color=INK, label="det J")
        for number, piece in enumerate(pieces):
            places = (number + np.linspace(0, 1, 4)) / len(pieces)
            axes.plot(places, piece, "o--", color=ACCENT, label=None if number else "Bernstein coefficients")
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set(ylim=(-0.6, 1.1), xticks=[], yticks=[0])
    row[1].legend(loc="lower right")
    figure.savefig(PICTURES / "proof.png")


def draw_stages(folder: Path) -> None:
    """A section through a prism with a deep notch, as each stage leaves it."""
    volparam("run", SAMPLES / "capped_prism.igs", "-o", folder, "--refine", 1)
    figure, row = panels("1. Harmonic", "2. Bijective", "3. MIPS")
    for axes, name in zip(row, ("harmonic", "bijective", "volume")):
        (volume,) = read_result(folder / f"{name}.json", 1e-4).source.volumes
        upright = int(np.argmax([np.ptp(volume.points[..., 2], axis=axis).mean() for axis in range(3)]))
        grid = volume.section(upright, 0.5).grid([np.linspace(0, 1, 97)] * 2)
        for lines in (grid[::6], grid.swapaxes(0, 1)[::6]):
            axes.plot(lines[..., 0].T, lines[..., 1].T, color=INK, linewidth=0.7)
    figure.savefig(PICTURES / "stages.png")


def section(corners: list[complex], holes: list[tuple[complex, float]]) -> Arrangement:
    def circle(centre: complex, radius: float) -> Curve:
        return lambda shares: centre + radius * np.exp(2j * np.pi * shares)

    sides = [straight(complex(a), complex(b)) for a, b in zip(corners, corners[1:] + corners[:1])]
    whole = overlay(sides + [circle(*hole) for hole in holes], np.zeros(0, dtype=complex), 1e-6, 1e-4)
    return replace(whole, regions=[max(whole.regions, key=len)])


def draw_sides(axes: Any, quads: QuadLayout | None) -> None:
    assert quads
    for ends in quads.sides:
        points = quads.path(*ends)(SHARES)
        axes.plot(points.real, points.imag, color=INK if ends in quads.spans else ACCENT, linewidth=1)


def draw_quads() -> None:
    figure, row = panels(
        "Cuts leave simple polygons", "Midpoint subdivision", "Smoothing", "Cells round many holes"
    )
    state = Polygons(section([0, 6, 8 + 2j, 7 + 4.5j, 4 + 3.6j, 2 + 6j, 4j], [(2 + 2j, 0.9)]))
    Decomposer(state, Style(eager=False, quad=0.0, triangle=0.5), np.random.default_rng(0)).run(100)
    for piece in (state.pieces[number] for number in state.live_pieces()):
        row[0].plot(piece.points.real, piece.points.imag, color=ACCENT if piece.arc < 0 else INK, linewidth=1)
    draw_sides(row[1], quads := quads_of(state))
    draw_sides(row[2], smoothed(quads)[0])
    holes = [(x + 0.5 + (y + 0.5) * 1j, 0.16 + 0.04 * ((x + y) % 3)) for x in range(5) for y in range(4)]
    draw_sides(row[3], few_quads(section([0, 5, 5 + 4j, 4j], holes)))
    figure.savefig(PICTURES / "quads.png")


def draw_split_tetrahedron() -> None:
    corners = np.array([[0, 0], [4, -0.6], [5.2, 1.4], [2.2, 4]])
    figure, row = panels("A tetrahedron is split", "into four patches")
    for axes, apart in zip(row, (0.0, 0.45)):
        for order in ORDERS:
            shift = apart * (corners[order[0]] - corners.mean(axis=0))
            block = barycentric([np.array([0.0, 1.0])] * 3) @ corners[order] + shift
            for axis in range(3):
                edges = np.moveaxis(block, axis, 0).reshape(2, 4, 2)
                axes.plot(edges[..., 0], edges[..., 1], color=ACCENT if order[0] == 3 else INK, linewidth=1)
    figure.savefig(PICTURES / "split_tetrahedron.png")


def main() -> None:
    PICTURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        draw_tutorial(Path(scratch, "tube"))
        draw_stages(Path(scratch, "prism"))
    draw_proof()
    draw_quads()
    draw_split_tetrahedron()


if __name__ == "__main__":
    main()
