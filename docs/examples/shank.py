"""A scanned bone that is held at one cut end and pressed at the other, solved with CalculiX.

    volparam run sample_inputs/meshes/shank.obj -o out/shank --export abaqus
    python docs/examples/shank.py out/shank sample_inputs/meshes/shank.obj

The deck is shank.inp. The scan is open at both ends, and volparam calls the caps hole_1 and hole_2, the
larger first. The answers are compared with those of a bar that has the scan's own sections.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import trimesh

PRESSURE, MODULUS = 10.0, 17000.0


def solved(folder: Path) -> tuple[float, float]:
    """The force on the support, and how far the loaded end moves on average."""
    (folder / "shank.inp").write_bytes(Path(__file__).with_suffix(".inp").read_bytes())
    subprocess.run(["ccx", "shank"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    rows = [line.split() for line in (folder / "shank.dat").read_text(encoding="ascii").splitlines()]
    (force,) = (float(row[2]) for row in rows if len(row) == 3)
    return force, -float(np.mean([float(row[3]) for row in rows if len(row) == 4]))


def section_area(scan: trimesh.Trimesh, height: float) -> float:
    """The section is star-shaped about the z axis, so triangles from there add up to it."""
    ends = trimesh.intersections.mesh_plane(scan, (0, 0, 1), (0, 0, height))
    return float(np.abs(np.cross(ends[:, 0], ends[:, 1])[:, 2]).sum() / 2)


def as_a_bar(scan: trimesh.Trimesh) -> tuple[float, float]:
    """The same two figures, by ∫ F / (E A) dz."""
    low, high = scan.bounds[:, 2]
    heights = np.linspace(low + 1e-3, high - 1e-3, 50)
    areas = np.array([section_area(scan, height) for height in heights])
    force = PRESSURE * areas[-1]
    return force, float(np.mean(force / (MODULUS * areas)) * (high - low))


def main(folder: Path, scan: Path) -> None:
    (force, shortening), (known_force, known_shortening) = solved(folder), as_a_bar(trimesh.load_mesh(scan))
    print(f"force on the support: {force:.0f} N, off by {abs(force / known_force - 1):.1%}")
    print(f"shortening: {shortening:.4f} mm, off by {abs(shortening / known_shortening - 1):.1%}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
