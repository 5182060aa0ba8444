"""The numba kernels for triangle meshes. They have a folder of their own, as its sources key the cache."""
