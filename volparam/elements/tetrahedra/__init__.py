"""Tetrahedra of 10 nodes that fill a model's boundary, whatever its patches are.

`start.py` splits the patches into small tetrahedra, which `remesher.py` changes one cavity at a time until
they have the wanted size. No mesher is called, so none can fail. `meshing.py` is the entry.
"""
