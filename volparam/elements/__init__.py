"""A model as a conforming mesh of quadratic hexahedra, for finite element solvers.

An element interpolates the spline at its nodes. It is another map than the spline, so the spline's proof says
nothing of it. But it is a Bézier patch, and the certificate proves each one anew. `meshing.py` is the entry.
"""
