import numpy as np
import pytest

from tests.support.environment import outside_program
from volparam.layouts.tetrahedra.geometry import Geometry


def geometry_for(solid):
    return Geometry(solid, np.ones(len(solid.faces) + len(solid.edges)))


@pytest.fixture(scope="session")
def geometry_of(cad):
    read = outside_program("volparam.cad.reading").read
    return lambda shape: geometry_for(read(cad.step_text(shape), "STEP", None, 1e-4).solid)
