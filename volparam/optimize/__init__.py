"""The optimisers: preconditioned descent on the fused kernels, and the CasADi problems."""
