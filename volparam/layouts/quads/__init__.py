"""Quad layouts of plane regions. Points are complex numbers.

`overlay` makes a planar `arrangement` of curves. `decomposition` cuts its regions into simple `polygons`,
`quads` splits those by midpoint subdivision, and `smoothing` improves the angles. `search` keeps the best of
several tries.
"""
