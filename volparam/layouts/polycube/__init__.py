"""Blocks for a closed mesh of any genus: a polycube, which is a solid of boxes along three axes.

`deformation` bends the mesh until its normals lie along the axes, so that a slanted limb becomes no
staircase, and `flattening` parts the walls that this drives together. `voxels` fills that shape with small
cubes, and `terraces` smooths them. `sheet_collapse` merges them into as few blocks as still have the details
that `sizes` asks for. `padding` lays a patch under each outer side, and `polycubes` runs these steps.
`unbending` then carries the blocks back to the true mesh.
"""
