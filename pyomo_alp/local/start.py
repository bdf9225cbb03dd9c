"""Where a local solve begins."""

from __future__ import annotations

import numpy as np

from pyomo_alp.arrays import Bools, Floats
from pyomo_alp.problem.problem import Problem

# A variable without a value starts midway between bounds that are at most this far apart. Wider ones say nothing
# of its size, so it starts near 0, and this share of max(1, |bound|) inside them.
_WIDEST_BOX = 1e4
_MARGIN = 1e-2
_ATTEMPTS = 200


def starting_point(problem: Problem) -> Floats:
    """The model's start within its bounds, completed, and moved to where the functions are defined if they are not.

    Where no such point is found the start is returned as it is, and its values are not finite.
    """
    given: Floats = np.clip(problem.start, problem.lower, problem.upper)
    missing = np.isnan(given)
    if missing.any():
        boxed = problem.upper - problem.lower <= _WIDEST_BOX
        middle = 0.5 * (np.where(boxed, problem.lower, 0.0) + np.where(boxed, problem.upper, 0.0))
        given[missing] = pushed_inside(problem, middle, _MARGIN)[missing]
    used = used_rows(problem)
    first, values = problem.complete(given)
    if np.isfinite(values[used]).all():
        return first
    random = np.random.default_rng(0)
    # Each call of a black box may take minutes.
    for attempt in range(10 if problem.functions.calls else _ATTEMPTS):
        # Logs and roots want positive arguments, so the first moves are small and upwards.
        spread = 10.0 ** (attempt % 5 - 2)
        move = random.uniform(0.5 if attempt < 5 else 0.0 if attempt % 2 else -1.0, 1.0, problem.n_columns)
        base = given if attempt % 3 < 2 or attempt < 5 else np.abs(given)
        x: Floats = base + spread * move * np.minimum(np.maximum(1.0, np.abs(given)), problem.upper - problem.lower)
        x, values = problem.complete(pushed_inside(problem, x, _MARGIN * random.uniform(0.5, 1.0, problem.n_columns)))
        if np.isfinite(values[used]).all():
            return x
    return first


def used_rows(problem: Problem) -> Bools:
    """The rows that have a limit or a share in the objective."""
    return np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper) | (problem.row_cost != 0)


def pushed_inside(problem: Problem, x: Floats, margin: float | Floats) -> Floats:
    """The nearest point that keeps `margin` from every bound."""
    lower, upper = problem.lower, problem.upper
    x = np.clip(x, lower, upper)
    gap = margin * np.minimum(np.maximum(1.0, np.abs(x)), upper - lower)
    return np.clip(x, lower + gap, upper - gap)
