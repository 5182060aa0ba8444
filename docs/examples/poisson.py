"""Solve -Δu = f with MFEM on an exported volume, and watch the error fall under refinement.

    python docs/examples/poisson.py out/pipe/volume.mesh

The exact solution is u = sin x · sin y · sin z. With degree p, the L² error falls as h^(p + 1).
"""

import math
import sys
from collections.abc import Sequence

import mfem.ser as mfem


class Exact(mfem.PyCoefficient):
    """The exact solution times a factor; f is three times it."""

    def __init__(self, factor: float) -> None:
        super().__init__()
        self.factor = factor

    def EvalValue(self, point: Sequence[float]) -> float:
        return self.factor * math.prod(math.sin(x) for x in point)


def l2_error(mesh: mfem.Mesh) -> float:
    """The error of the isogeometric solution, in the geometry's own NURBS space."""
    space = mfem.FiniteElementSpace(mesh, mesh.GetNodes().OwnFEC())
    one, exact, source = mfem.ConstantCoefficient(1.0), Exact(1.0), Exact(3.0)
    # Spline coefficients are not values, so the boundary data enters by a penalty.
    penalty, penalised = mfem.ConstantCoefficient(1e7), Exact(1e7)
    stiffness, load = mfem.BilinearForm(space), mfem.LinearForm(space)
    diffusion, boundary_mass = mfem.DiffusionIntegrator(one), mfem.MassIntegrator(penalty)
    volume_load, boundary_load = mfem.DomainLFIntegrator(source), mfem.BoundaryLFIntegrator(penalised)
    for integrator in (boundary_mass, boundary_load):
        integrator.SetIntRule(mfem.IntRules.Get(mfem.Geometry.SQUARE, 7))
    stiffness.AddDomainIntegrator(diffusion)
    stiffness.AddBoundaryIntegrator(boundary_mass)
    load.AddDomainIntegrator(volume_load)
    load.AddBoundaryIntegrator(boundary_load)
    stiffness.Assemble()
    stiffness.Finalize()
    load.Assemble()
    solution = mfem.GridFunction(space)
    solution.Assign(0.0)
    mfem.PCG(stiffness.SpMat(), mfem.GSSmoother(stiffness.SpMat()), load, solution, -1, 5000, 1e-30, 0.0)
    return solution.ComputeL2Error(exact)


def main(path: str) -> None:
    mesh, previous = mfem.Mesh(path, 1, 1), None
    for level in range(3):
        if level:
            mesh.UniformRefinement()
        error = l2_error(mesh)
        rate = f", rate {math.log2(previous / error):.2f}" if previous else ""
        print(f"{mesh.GetNE()} elements: error {error:.3e}{rate}")
        previous = error


if __name__ == "__main__":
    main(sys.argv[1])
