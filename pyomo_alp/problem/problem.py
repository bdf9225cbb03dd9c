"""The compiled model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pyomo_alp.arrays import Bools, Floats, Ints
from pyomo_alp.problem.functions import Functions

# A point is feasible where every row and bound holds within this share of max(1, |limit|).
FEASIBILITY = 1e-6


@dataclass(frozen=True)
class Goals:
    """One entry a goal, in order of declaration. Its row is (f - T)/scale + x[under] - x[over].

    The row's limits are both 0, except for a range goal: there T is the low end and the upper limit is
    (high - low)/scale.
    """

    names: tuple[str, ...]
    row: Ints
    under: Ints
    over: Ints
    penalise_under: Bools
    penalise_over: Bools
    weight: Floats
    priority: Floats
    target: Floats
    scale: Floats

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Objectives:
    """One entry an active Objective. Its row has no limits and holds the user's expression, unsigned."""

    names: tuple[str, ...]
    row: Ints
    sense: Floats  # 1 to minimise, -1 to maximise

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Inner:
    """Columns that stand for inner nodes: long sums under a function, shared or deep expressions, black-box outputs.

    Row `row[k]` is g(x) - x[column[k]] = 0, where g uses only the user's variables and inner columns of smaller
    `depth`. Lifting them out keeps kernels short and Hessians sparse.
    """

    row: Ints
    column: Ints
    depth: Ints


@dataclass(frozen=True)
class Problem:
    """Minimise `cost @ x + row_cost @ F(x)` subject to `row_lower <= F(x) <= row_upper` and `lower <= x <= upper`.

    `cost` and `row_cost` hold the plain Objective, as a minimisation. The goals' weights are not in them:
    `local.levels` folds each priority level into `cost` in turn, so a method sees one objective at a time.
    `dataclasses.replace` gives other weights, limits, costs or starts and keeps the compiled `functions`.
    """

    functions: Functions
    lower: Floats
    upper: Floats
    start: Floats  # NaN where the model gives none
    integer: Bools
    row_lower: Floats
    row_upper: Floats
    cost: Floats
    row_cost: Floats
    goals: Goals
    objectives: Objectives
    inner: Inner
    column_names: Sequence[str]
    row_names: Sequence[str]
    catalogues: Mapping[int, Floats] = field(default_factory=dict)  # column: its sorted members
    column_scale: Floats | None = None  # the `scaling_factor` suffix; NaN where it gives none
    row_scale: Floats | None = None

    @property
    def n_columns(self) -> int:
        return len(self.lower)

    @property
    def n_rows(self) -> int:
        return len(self.row_lower)

    @property
    def discrete(self) -> bool:
        return bool(self.catalogues) or bool(self.integer.any())

    def complete(self, x: Floats) -> tuple[Floats, Floats]:
        """A copy of x whose inner columns and deviations follow from the other columns, and F there.

        At most one deviation of a goal is positive. Both stay within their bounds, and so do inner columns.
        """
        raise NotImplementedError

    def objective(self, x: Floats, values: Floats) -> float:
        priced = np.flatnonzero(self.row_cost)
        return float(self.cost @ x + self.row_cost[priced] @ values[priced])

    def violation(self, x: Floats, values: Floats) -> float:
        """The worst excess over a row's limit or a bound, as a share of max(1, |limit|). Infinite if undefined."""
        raise NotImplementedError
