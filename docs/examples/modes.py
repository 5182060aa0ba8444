"""The lowest natural frequencies of a free steel part in millimetres, by isogeometric analysis in MFEM.

    volparam run sample_inputs/solids/bracket.step -o out/bracket
    volparam export out/bracket/volume.json -o out/bracket/fine.mesh --degree 3 --size 8%
    python docs/examples/modes.py out/bracket/fine.mesh

The splines of the export are the basis of the analysis, so its size and degree decide the accuracy.
"""

import sys

import mfem.ser as mfem
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh

YOUNG, POISSON, DENSITY = 210_000.0, 0.3, 7.85e-9
RIGID_MODES, MODES = 6, 5


def assembled(space: mfem.FiniteElementSpace, integrator: mfem.BilinearFormIntegrator) -> csr_array:
    # MFEM's own rule is far larger than splines need.
    degree = max(space.GetFE(cell).GetOrder() for cell in range(space.GetNE()))
    integrator.SetIntRule(mfem.IntRules.Get(mfem.Geometry.CUBE, 2 * degree + 1))
    form = mfem.BilinearForm(space)
    form.AddDomainIntegrator(integrator)
    form.Assemble()
    form.Finalize()
    matrix = form.SpMat()
    return csr_array((matrix.GetDataArray(), matrix.GetJArray(), matrix.GetIArray()), copy=True)


def main(path: str) -> None:
    mesh = mfem.Mesh(path, 1, 1)
    space = mfem.FiniteElementSpace(mesh, mesh.GetNodes().OwnFEC(), 3)
    shear = YOUNG / (2 + 2 * POISSON)
    lame, shear, density = map(
        mfem.ConstantCoefficient, (2 * shear * POISSON / (1 - 2 * POISSON), shear, DENSITY)
    )
    stiffness = assembled(space, mfem.ElasticityIntegrator(lame, shear))
    mass = assembled(space, mfem.VectorMassIntegrator(density))
    # A shift below zero keeps the rigid modes from making the matrix singular.
    shift = -1e-7 * stiffness.diagonal().sum() / mass.diagonal().sum()
    squares = np.sort(eigsh(stiffness, RIGID_MODES + MODES, mass, shift, return_eigenvectors=False))
    frequencies = np.sqrt(squares[RIGID_MODES:]) / (2 * np.pi)
    print(f"{stiffness.shape[0]} unknowns: {' '.join(f'{each:.1f}' for each in frequencies)} Hz")


if __name__ == "__main__":
    main(sys.argv[1])
