"""GLPK against HiGHS on synthetic submodels, which is where `auto` takes its thresholds from.

python -m benchmarks.lp
"""

import time
from collections.abc import Sequence

import numpy as np

from benchmarks import sweep
from pyomo_alp.arrays import Triplets
from pyomo_alp.lp.backends import lp_factory
from pyomo_alp.lp.interface import LinearModel, LpStatus

ENTRIES_A_ROW, BAND = 4, 30
DRIFT = 0.03  # of every coefficient, from one model to the next
PENALTY = 1000.0


def submodels(rows: int, count: int, integers: int = 0) -> list[LinearModel]:
    """Banded rows with an elastic column each, over as many boxed columns."""
    random = np.random.default_rng(0)
    own, row = np.arange(rows), np.repeat(np.arange(rows), ENTRIES_A_ROW)
    column = (row + random.integers(0, BAND, len(row))) % rows
    entries, cost, limit = (random.normal(size=size) for size in (len(row), rows, rows))
    lower, upper = np.repeat([-3.0, 0.0], rows), np.repeat([3.0, np.inf], rows)
    integer = np.arange(2 * rows) < integers
    models = []
    for _ in range(count):
        entries, cost = (values + DRIFT * random.normal(size=len(values)) for values in (entries, cost))
        matrix = Triplets((rows, 2 * rows), np.r_[row, own], np.r_[column, rows + own], np.r_[entries, np.ones(rows)])
        costs = np.r_[cost, np.full(rows, PENALTY)]
        models.append(LinearModel(costs, lower, upper, matrix, limit, np.full(rows, np.inf), integer))
    return models


def milliseconds(name: str, models: Sequence[LinearModel]) -> float:
    """The mean over a sequence, of which only the first starts cold."""
    lp_factory(name)().solve(submodels(2, 1)[0])
    program, started = lp_factory(name)(), time.process_time()
    statuses = {program.solve(model).status for model in models}
    assert statuses == {LpStatus.OPTIMAL}
    return 1000 * (time.process_time() - started) / len(models)


def main() -> None:
    cases = [(rows, count, 0) for rows, count in ((10, 300), (100, 30), (300, 10), (1000, 10), (3000, 10))]
    cases += [(integers, 3, integers) for integers in (10, 20, 30, 40)]
    table = []
    for rows, count, integers in cases:
        times = [milliseconds(name, submodels(rows, count, integers)) for name in ("glpk", "highs")]
        table.append([rows, integers, count, *(f"{ms:.2f}" for ms in times), f"{times[0] / times[1]:.2f}"])
    sweep.print_table(["Rows", "Integers", "Models", "GLPK ms", "HiGHS ms", "Ratio"], table)


if __name__ == "__main__":
    main()
