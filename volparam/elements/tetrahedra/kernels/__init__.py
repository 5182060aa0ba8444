"""The numba kernels for quadratic tetrahedra."""
