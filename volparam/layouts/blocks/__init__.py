"""Blocks that any kind of input may use: the user's own hexahedra, padding, and split tetrahedra."""
