"""Hexahedra that interpolate the patches, cut sheet by sheet. `meshing.py` is the entry."""
