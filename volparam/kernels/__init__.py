"""The numba kernels and the thin classes that feed them."""
