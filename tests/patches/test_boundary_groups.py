import numpy as np
import pytest

from volparam.patches.boundary_groups import sides_by_group, with_groups
from volparam.patches.topology import Topology


@pytest.mark.parametrize("seed", range(20))
def test_any_groups_come_back_from_their_ids(seed):
    rng = np.random.default_rng(seed)
    numbers = rng.choice(np.arange(1, 12), rng.integers(1, 6), replace=False).tolist()
    groups = {
        n: sorted({divmod(int(k), 6) for k in rng.integers(0, 18, rng.integers(1, 12))}) for n in numbers
    }
    found = sides_by_group(with_groups(Topology.unknown(3), groups).labelled())
    assert {number: found.pop(number) for number in numbers} == groups
    assert sum(map(len, found.values())) == 18 - len(set().union(*groups.values())) and len(found) <= 1
