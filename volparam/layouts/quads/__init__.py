"""Quad layouts of plane regions. Points are complex numbers.

`overlay` makes a planar `arrangement` of curves. `decomposition` cuts its regions into simple `polygons`,
after `hole_cells` if they have many holes. `subdivision` splits those into quads, and `smoothing` improves
the angles. `few_quads` keeps the best of several tries.
"""
