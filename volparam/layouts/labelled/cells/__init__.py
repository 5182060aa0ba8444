"""Rough blocks on a solid, as `quadratic` cells, and what makes them fit to be patches.

`padding` splits the angles that their `skin` finds flat, by `pillowing`. `halving` divides cells that are too
coarse. `smoothing` untangles them, in rounds of `sliding` their nodes on the faces, and looks at their
`subcells` too. `tips` makes tiny ones at cusps.
"""
