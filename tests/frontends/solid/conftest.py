from functools import cache

import pytest

from tests.support.environment import outside_program
from tests.support.solids import SHIFT, SOLIDS, TURN


@pytest.fixture(scope="session")
def solid_named(cad, occ):
    """One of the `SOLIDS` as a B-rep, turned and moved."""
    read = outside_program("volparam.frontends.solid.occ.reading").read

    @cache
    def solid(name):
        shape = cad.placed(SOLIDS[name][0](cad, occ), TURN, SHIFT)
        return read(cad.step_text(shape), "STEP", None, 1e-4).solid

    return solid
