"""numba kernels that change a curved tetrahedral mesh, one cavity at a time."""
