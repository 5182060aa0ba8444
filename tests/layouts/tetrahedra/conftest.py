import numpy as np
import pytest

from tests.support.parts import solid_of
from volparam.fitting.curved.geometry import Geometry


def geometry_for(solid):
    return Geometry(solid, np.ones(len(solid.faces) + len(solid.edges)))


@pytest.fixture(scope="session")
def geometry_of(cad):
    return lambda shape: geometry_for(solid_of(shape))
