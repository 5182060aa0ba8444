"""GeoPDEs' geometry file, version 2.1."""

import numpy as np

from volparam.formats.shapes import number_line, number_lines, u_fastest
from volparam.spline.tensor import Spline


def write(volume: Spline) -> str:
    """One patch. The subdomain and the six boundaries let the multipatch loader open it too."""
    lines = ["# nurbs mesh v.2.1", "3 3 1 0 1", "PATCH 1", number_line(np.array(volume.degrees))]
    lines += [number_line(np.array(volume.shape)), *(number_line(basis.knots) for basis in volume.bases)]
    lines += [number_lines(u_fastest(volume.homogeneous).T), "SUBDOMAIN 1", "1"]
    lines += [f"BOUNDARY {side}\n1\n1 {side}" for side in range(1, 7)]
    return "\n".join(lines) + "\n"
