"""Where should the step of a stepped cantilever be, for its first frequency to be highest?

    python docs/examples/optimise.py out/optimise

Open CASCADE draws each design, volparam carries the first one's layout onto it, and CalculiX solves on the
export. All designs have the same elements and nodes, so the frequency is smooth in the step's place. Finite
differences then give its slope and curvature, and Newton's method finds the peak.
"""

import subprocess
import sys
from functools import cache
from pathlib import Path

from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox
from OCP.gp import gp_Pnt
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer

import volparam

# In millimetres. The bar is held at x = 0, and is thin beyond the step.
LENGTH, WIDTH, THICK, THIN = 100.0, 16.0, 10.0, 5.0
START, DIFFERENCE, PRECISION = 52.0, 0.5, 0.5

DECK = """*INCLUDE, INPUT=volume.inp
*MATERIAL, NAME=STEEL
*ELASTIC
210000, 0.3
*DENSITY
7.85e-9
*SOLID SECTION, ELSET=ELEMENTS, MATERIAL=STEEL
*BOUNDARY
BOUNDARY_{root}, 1, 3
*STEP
*FREQUENCY
1
*END STEP
"""


def drawn(step: float, folder: Path) -> Path:
    bar = BRepPrimAPI_MakeBox(LENGTH, WIDTH, THICK).Shape()
    waste = BRepPrimAPI_MakeBox(gp_Pnt(step, 0, THIN), gp_Pnt(LENGTH, WIDTH, THICK)).Shape()
    writer = STEPControl_Writer()
    writer.Transfer(BRepAlgoAPI_Cut(bar, waste).Shape(), STEPControl_AsIs)
    writer.Write(str(path := folder / "design.step"))
    return path


def first_frequency(result: volparam.Result, folder: Path) -> float:
    result.save(folder / "volume.inp")
    subprocess.run(["ccx", "job"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    rows = [line.split() for line in (folder / "job.dat").read_text(encoding="ascii").splitlines()]
    return next(float(row[3]) for row in rows if row[:1] == ["1"])


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    first = volparam.parameterize(drawn(START, folder))
    # The ids stay, so one deck serves every design.
    root = min(first.report["boundary_groups"], key=lambda group: group["centre"][0])["id"]
    (folder / "job.inp").write_text(DECK.format(root=root), encoding="ascii")

    @cache
    def frequency(step: float) -> float:
        return first_frequency(volparam.parameterize(drawn(step, folder), initial=first), folder)

    def slope(step: float, difference: float) -> float:
        return (frequency(step + difference) - frequency(step - difference)) / (2 * difference)

    fine, coarse = slope(START, DIFFERENCE / 10), slope(START, DIFFERENCE)
    print(f"slope at {START:g} mm: {coarse:.3f} Hz/mm, and {fine:.3f} with a tenth of the difference")
    step, move = START, LENGTH
    while abs(move) > PRECISION:
        before, here, after = (frequency(step + k * DIFFERENCE) for k in (-1, 0, 1))
        print(f"step at {step:.2f} mm: {here:.1f} Hz")
        move = -slope(step, DIFFERENCE) * DIFFERENCE**2 / (before - 2 * here + after)
        step += max(-0.1 * LENGTH, min(move, 0.1 * LENGTH))
    print(f"the best step is at {step:.1f} mm")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
