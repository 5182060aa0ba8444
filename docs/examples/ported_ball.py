"""Steady heat flow through the wall of a ported ball, solved with MFEM on an unstructured model.

    volparam run sample_inputs/solids/ported_ball.step -o out/ball --export mfem
    python docs/examples/ported_ball.py out/ball

The inner sphere is held at 1 and the outer one at 0, and the ports are insulated. They point at the centre,
so the heat flows radially: the flow is that of a whole hollow ball, times the share that the ports leave.
"""

import json
import math
import sys
from pathlib import Path

import mfem.ser as mfem
from heat import heat_flow

INNER, OUTER, HALF_ANGLES = 12.0, 20.0, [28.0] * 4 + [14.0] * 4
SOLID_ANGLE = 4 * math.pi - sum(2 * math.pi * (1 - math.cos(math.radians(angle))) for angle in HALF_ANGLES)
KNOWN_FLOW = SOLID_ANGLE / (1 / INNER - 1 / OUTER)


def main(folder: Path) -> None:
    faces = json.loads((folder / "report.json").read_text(encoding="utf-8"))["solid"]["faces"]
    inner, outer = sorted((face for face in faces if face["kind"] == "sphere"), key=lambda face: face["area"])
    print(f"hot: face {inner['id']}, cold: face {outer['id']}, known flow {KNOWN_FLOW:.4f}")
    mesh = mfem.Mesh(str(folder / "volume.mesh"), 1, 1)
    flow = heat_flow(mesh, {inner["id"]}, {outer["id"]})
    print(f"{mesh.GetNE()} elements: flow {flow:.4f}, off by {abs(flow / KNOWN_FLOW - 1):.1e}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
