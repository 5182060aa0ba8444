"""A model as a conforming mesh of quadratic hexahedra or tetrahedra, for finite element solvers.

An element is another map than the spline, so the spline's proof says nothing of it, and each one is proved
anew. `meshing.py` is the entry.
"""
