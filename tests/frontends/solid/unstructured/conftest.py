import pytest

from tests.support.environment import outside_program
from volparam.frontends.solid.unstructured.geometry import Geometry


@pytest.fixture(scope="session")
def geometry_of(cad):
    read = outside_program("volparam.frontends.solid.occ.reading").read
    return lambda shape: Geometry(read(cad.step_text(shape), "STEP", None, 1e-4).solid)
