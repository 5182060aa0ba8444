"""How large elements and knot spans should be, from the geometry alone.

`features.py` reads the wanted sizes off the model's `surface.py`, as a `field.py` that has one at each point.
`cutting.py` cuts the sheets to suit it, for hexahedra and for the knots that `splines.py` inserts.
"""
