import numpy as np
import pytest

from tests.support.environment import outside_program
from tests.support.parts import solid_of
from tests.support.solids import SHIFT, TURN
from volparam.fitting.curved.geometry import Geometry


@pytest.fixture(scope="session")
def machine_parts(cad):
    return outside_program("tests.support.machine_parts")


@pytest.fixture(scope="session")
def geometry_of(cad):
    """That of a shape, once it lies askew."""

    def made(shape):
        solid = solid_of(cad.placed(shape, TURN, SHIFT))
        return Geometry(solid, np.ones(len(solid.faces) + len(solid.edges)))

    return made
