import time

from volparam.runtime.threads import parallel_map, using_threads


def test_a_piece_may_map_in_parallel_itself():
    def squares(count):
        time.sleep(0.01)  # so that the helper takes some pieces
        return sum(parallel_map(lambda k: k * k, range(count)))

    with using_threads(2):
        assert parallel_map(squares, [2, 3, 4, 5]) == [1, 5, 14, 30]
