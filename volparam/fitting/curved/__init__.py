"""Polynomial patches for curved hexahedra that lie near a solid: split tetrahedra, or a polycube's cells.

`geometry` projects points onto the solid's faces and edges. `fit` interpolates the hexahedra and adds knots
where its `probes` miss, and `opening` raises the lowest `angles` within the tolerance. `patches` does both.
"""
