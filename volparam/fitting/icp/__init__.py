"""Fitting a valid start to a triangle mesh by non-rigid ICP, without ever letting it fold.

Iterative closest point (ICP) alternates two steps. `correspondences` matches points of the spline's boundary
with points of the mesh, and `energy` moves all control points to bring the matches together at low
distortion. `level` repeats that on one net, `coarse_to_fine` adds knots where the `residuals` are large.
A polycube has its energy summed on the `control_net` alone.
"""
