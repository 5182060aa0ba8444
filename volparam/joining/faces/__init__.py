"""Six faces, the paper's own input: arranged as the sides of a cube, and put on one control net."""
