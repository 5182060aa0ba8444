"""A strip of brass and steel is heated in CalculiX, and its curvature is compared with Timoshenko's.

    volparam run sample_inputs/solids/bimetal.step -o out/bimetal --export abaqus
    python docs/examples/bimetal.py out/bimetal

The deck is bimetal.inp. It gives each body its material by the name that it has in the STEP file, and holds
the brass at one end. See S. Timoshenko, Analysis of bi-metal thermostats, J. Opt. Soc. Am. 11 (1925).
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

# Of the brass and the steel.
THICKNESSES, MODULI, EXPANSIONS = (0.6, 0.4), (100e3, 210e3), (19e-6, 12e-6)
LENGTH, HEATING = 60.0, 100.0


def solved(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The nodes (n, 3), and their displacements (n, 3)."""
    (folder / "bimetal.inp").write_bytes(Path(__file__).with_suffix(".inp").read_bytes())
    subprocess.run(["ccx", "bimetal"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    deck = (folder / "volume.inp").read_text(encoding="ascii")
    nodes = deck.split("*NODE")[1].split("*")[0].splitlines()[1:]
    rows = [line.split() for line in (folder / "bimetal.dat").read_text(encoding="ascii").splitlines()]
    displacements = [row[1:] for row in rows if row and row[0].isdigit()]
    return np.loadtxt(nodes, delimiter=",")[:, 1:], np.array(displacements, dtype=float)


def curvature(points: np.ndarray, displacements: np.ndarray) -> float:
    """That of a parabola along the middle half of the underside, where the ends are not felt."""
    x, y, z = points.T
    chosen = (np.abs(z) < 0.01) & (np.abs(x - LENGTH / 2) < LENGTH / 4)
    terms = np.c_[x**2 / 2, x, np.ones(len(x)), y, y**2]  # the strip curls across its width too
    return float(np.linalg.lstsq(terms[chosen], displacements[chosen, 2])[0][0])


def known() -> float:
    """Timoshenko's formula, with his ratios m of the thicknesses and n of the moduli."""
    m, n = THICKNESSES[0] / THICKNESSES[1], MODULI[0] / MODULI[1]
    strain = (EXPANSIONS[0] - EXPANSIONS[1]) * HEATING
    stiffness = 3 * (1 + m) ** 2 + (1 + m * n) * (m**2 + 1 / (m * n))
    return 6 * strain * (1 + m) ** 2 / (sum(THICKNESSES) * stiffness)


def main(folder: Path) -> None:
    found = curvature(*solved(folder))
    error = abs(found / known() - 1)
    print(f"curvature: {found:.6g} per mm, and by Timoshenko {known():.6g}; off by {error:.2%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
