from dataclasses import replace

import numpy as np
import pytest

from volparam.patches.boundary_groups import (
    ids_by_group,
    sides_by_group,
    with_groups,
    with_marks,
    without_names,
)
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


def test_a_mark_on_several_ids_can_be_taken_off_again():
    plain = replace(Topology.unknown(1), boundary_ids=np.arange(1, 7)[None])
    marked = with_marks(plain, {}, {"load": [1, 2], "held": [2, 3], "hot": [5]})
    left = without_names(marked, ["load", "hot"])
    assert left.boundary_names == {8: "held"}
    assert ids_by_group(left) == {**{k: [k] for k in range(1, 7)}, 8: [2, 3]}
