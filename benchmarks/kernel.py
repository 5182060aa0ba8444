"""Points a second of the MIPS energy and its gradient, by thread count: python -m benchmarks.kernel"""

import statistics
import time

from benchmarks.harness import print_table
from sample_inputs.stand_ins import stand_ins
from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.optimize.energy import Energy
from volparam.optimize.unit_model import UnitModel
from volparam.runtime.threads import available_cores, using_threads
from volparam.validity.spline_map import SplineMap


def main() -> None:
    model = UnitModel(SplineMap(stand_ins()["max_planck"]))
    grid = Energy(model, 1.0).lattice
    times: dict[int, list[float]] = {threads: [] for threads in sorted({1, 2, available_cores()})}
    # Thread counts take turns, so that a slow spell of the machine hits them alike.
    for _ in range(25):
        for threads, taken in times.items():
            with using_threads(threads):
                for _ in range(40):
                    started = time.perf_counter()
                    grid.sweep(model.scaled.points, Density(pointwise.MIPS))
                    taken.append(time.perf_counter() - started)
    medians = {threads: statistics.median(taken) for threads, taken in times.items()}
    rows = [
        [threads, grid.size, round(1e3 * t, 1), round(grid.size / t / 1e6), round(medians[1] / t, 2)]
        for threads, t in medians.items()
    ]
    print_table(["threads", "points", "ms", "million points a second", "speed-up"], rows)


if __name__ == "__main__":
    main()
