"""MFEM's NURBS mesh, whose patches are hexahedra that meet where they share vertices."""

# The parameters at a hexahedron's vertices, in MFEM's order.
CORNERS = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1))
# The vertices of the sides u=0, u=1, v=0, ..., anticlockwise from outside.
SIDE_VERTICES = ((3, 0, 4, 7), (1, 2, 6, 5), (0, 1, 5, 4), (2, 3, 7, 6), (3, 2, 1, 0), (4, 5, 6, 7))
# Per axis, the edges that run along it.
EDGES = (((0, 1), (3, 2), (4, 5), (7, 6)), ((0, 3), (1, 2), (4, 7), (5, 6)), ((0, 4), (1, 5), (2, 6), (3, 7)))
