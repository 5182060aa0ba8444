"""Blocks for a solid with features along several axes: a polycube from a labelling of its own faces.

1. `facets` cuts the faces and `chamfers` into pieces, and `network` traces the arcs and nodes between those.
2. `labelling` gives each facet one of the six `axes`, at the least price that `pricing` finds.
3. `drawing` turns the arcs into segments along the axes, and `flattening` says where their planes belong.
4. `ordering` puts the planes on a `grid` without collisions, and `compaction` gives them few levels.
5. `base_complex` takes the fewest blocks from that grid, and lays them onto the solid.
6. `cells/` pads and smooths them.

`construction` runs the first five steps and the padding, and `unfolding` the rest. `method` makes candidates
for the search.
"""
