"""Blocks for a closed mesh of any genus: a polycube, which is a solid of boxes along three axes.

`deformation` bends the mesh until its normals lie along the axes, so that a slanted limb becomes no
staircase. `voxels` fills that shape with small cubes, and `sheet_collapse` merges those into as few blocks as
still have its limbs and hollows. `padding` lays a patch under each outer side. `method` runs these steps, and
tells the fit which point of the mesh each part of the boundary stands for.
"""
