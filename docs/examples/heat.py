"""Steady heat flow from the hole of a square plate to its rim, solved with MFEM.

    volparam run sample_inputs/solids/plate_with_hole.step -o out/plate --export mfem
    python docs/examples/heat.py out/plate

The hole is held at 1 and the rim at 0, and the two broad faces are insulated. Conditions are set by
CAD face: the report lists the faces, and their numbers are the boundary attributes of the mesh.
"""

import json
import math
import sys
from collections.abc import Collection
from pathlib import Path

import mfem.ser as mfem

WIDTH, THICKNESS, RADIUS = 40.0, 4.0, 5.0
# Seen from its centre, a square acts as a circle of this radius. For so small a hole that is right to 1e-6.
CONFORMAL_RADIUS = 4 * math.sqrt(math.pi) / math.gamma(1 / 4) ** 2 * WIDTH
KNOWN_FLOW = 2 * math.pi * THICKNESS / math.log(CONFORMAL_RADIUS / RADIUS)


def unknowns_on(space: mfem.FiniteElementSpace, faces: Collection[int]) -> mfem.intArray:
    numbers = range(1, space.GetMesh().bdr_attributes.Max() + 1)
    found = mfem.intArray()
    space.GetEssentialTrueDofs(mfem.intArray([int(number in faces) for number in numbers]), found)
    return found


def heat_flow(mesh: mfem.Mesh, hot: set[int], cold: set[int]) -> float:
    """∫ |∇T|², which is the flow at a conductivity of 1."""
    space = mfem.FiniteElementSpace(mesh, mesh.GetNodes().OwnFEC())
    temperature, load, stiffness = mfem.GridFunction(space), mfem.LinearForm(space), mfem.BilinearForm(space)
    temperature.Assign(0.0)
    temperature.GetDataArray()[unknowns_on(space, hot).ToList()] = 1.0
    stiffness.AddDomainIntegrator(mfem.DiffusionIntegrator())
    stiffness.Assemble()
    load.Assemble()
    matrix, solution, right_side = mfem.SparseMatrix(), mfem.Vector(), mfem.Vector()
    stiffness.FormLinearSystem(
        unknowns_on(space, hot | cold), temperature, load, matrix, solution, right_side
    )
    mfem.PCG(matrix, mfem.GSSmoother(matrix), right_side, solution, -1, 5000, 1e-24, 0.0)
    stiffness.RecoverFEMSolution(solution, load, temperature)
    return stiffness.FullInnerProduct(temperature, temperature)


def main(folder: Path) -> None:
    faces = json.loads((folder / "report.json").read_text(encoding="utf-8"))["solid"]["faces"]
    hole = {face["id"] for face in faces if face["kind"] == "cylinder"}
    rim = {face["id"] for face in faces if math.hypot(*face["centre"][:2]) > 0.45 * WIDTH}
    print(f"hot: faces {sorted(hole)}, cold: faces {sorted(rim)}, known flow {KNOWN_FLOW:.5f}")
    mesh = mfem.Mesh(str(folder / "volume.mesh"), 1, 1)
    for _ in range(3):
        mesh.UniformRefinement()
        flow = heat_flow(mesh, hole, rim)
        print(f"{mesh.GetNE()} elements: flow {flow:.5f}, off by {abs(flow / KNOWN_FLOW - 1):.1e}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
