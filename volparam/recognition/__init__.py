"""Reverse engineering: the faces, edges and vertices of the solid that a machined mesh was made from.

`regions` finds the sharp edges, `segmentation` the surfaces between them, and `faces` puts all together.
"""
