"""A thick tube under inner pressure, solved with CalculiX and compared with Lamé's stresses.

    volparam run sample_inputs/solids/thick_tube.step -o out/tube
    volparam export out/tube/volume.json -o out/tube/volume.inp --samples 8
    python docs/examples/lame.py out/tube

The deck is lame.inp. It loads the face that the STEP file calls bore. The bottom may neither turn nor lift,
and the top is free, so there is no axial stress.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np

INNER, OUTER, PRESSURE = 10.0, 20.0, 100.0


def solved(folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The radius, the hoop stress and the radial stress at each Gauss point."""
    (folder / "lame.inp").write_bytes(Path(__file__).with_suffix(".inp").read_bytes())
    subprocess.run(["ccx", "lame"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    # Each row is an element, a Gauss point, and six stresses or three coordinates.
    rows = [line.split() for line in (folder / "lame.dat").read_text(encoding="ascii").splitlines()]
    numbers = [row[2:] for row in rows if row and row[0].isdigit()]
    xx, yy, _, xy, _, _ = np.array([row for row in numbers if len(row) == 6], dtype=float).T
    x, y, _ = np.array([row for row in numbers if len(row) == 3], dtype=float).T

    squares = x**2 + y**2
    radial = (xx * x**2 + 2 * xy * x * y + yy * y**2) / squares
    return np.sqrt(squares), xx + yy - radial, radial


def known(radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lamé's hoop stress and radial stress."""
    mean = PRESSURE * INNER**2 / (OUTER**2 - INNER**2)
    return mean * (1 + (OUTER / radii) ** 2), mean * (1 - (OUTER / radii) ** 2)


def main(folder: Path) -> None:
    radii, hoop, radial = solved(folder)
    known_hoop, known_radial = known(radii)
    print(f"{len(radii)} Gauss points, hoop stress up to {hoop.max():.1f} MPa")
    print(f"hoop stress: off by {np.abs(hoop / known_hoop - 1).max():.2%}")
    print(f"radial stress: off by {np.abs(radial - known_radial).max() / PRESSURE:.2%} of the pressure")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
