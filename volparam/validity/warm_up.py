"""Loading the kernels before the work that is timed."""

import numpy as np

from volparam.kernels import pointwise
from volparam.kernels.lattice import Lattice, unweighted
from volparam.kernels.samplers import Density, Grid, Scatter
from volparam.patches.model import Model
from volparam.patches.space import in_patch
from volparam.runtime.jit import announcing_compilation, until_compilation
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import mesh
from volparam.spline.knots import KnotVector
from volparam.spline.measure import project
from volparam.spline.tensor import Spline
from volparam.validity.cell_nets import CellNets
from volparam.validity.certificate import certify
from volparam.validity.intervals import interval_bounds


def _unit_cube() -> Spline:
    return Spline.polynomial([KnotVector.clamped(1)] * 3, mesh([np.arange(2.0)] * 3).reshape(2, 2, 2, 3))


def _run_proof_kernels() -> None:
    certify(Model.of(_unit_cube()), np.ones(1))


def _run_sweeps() -> None:
    model, centre = Model.of(cube := _unit_cube()), np.full((1, 3), 0.5)
    Grid(cube, list(centre.T)).fields(cube.points)
    Scatter(model, in_patch(0, centre), np.ones(1), np.ones(1)).sweep(model.points, Density(pointwise.MIPS))


def compile_sweeps() -> None:
    """For a child on a spare core: the kernels that take longest, that for many small patches too."""
    _run_sweeps()
    model = Model.of([_unit_cube()] * pointwise.LANES)
    Lattice(model, unweighted(lambda basis: basis.greville)).map_det(model.points, lambda *_: None)


def _run_surface_kernels() -> None:
    side = _unit_cube().side(0, 0)
    project(side, np.full((1, 3), 0.5))
    side.at(np.full((1, 2), 0.5))


def load_cached_kernels() -> None:
    """For time that would be spent waiting. Nothing is compiled, since the wait may end in a refusal."""
    with until_compilation():
        _run_surface_kernels()
        _run_proof_kernels()
        _run_sweeps()


def load_kernels(monitor: Monitor) -> None:
    """Run each kernel once, so that loading or compiling is not charged to a stage."""
    if "kernels" in monitor.seconds:
        return
    compiled: list[bool] = []
    with (
        monitor.stage("kernels"),
        monitor.outside_grace(),
        announcing_compilation(lambda: compiled.append(True)),
    ):
        _run_proof_kernels()
        # Not every model needs these. So they are compiled along with the others, but not loaded each time.
        if compiled:
            interval_bounds(CellNets.of(Model.of(_unit_cube()), np.zeros(1, dtype=np.intp), np.ones(1)))
            _run_surface_kernels()
        _run_sweeps()
