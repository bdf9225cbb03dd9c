"""What every LP back end takes and returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from pyomo_alp.arrays import Bools, Floats, Ints, Triplets

# Where a row or column stands in a basis.
BASIC, AT_LOWER, AT_UPPER = 0, -1, 1


@dataclass(frozen=True)
class LinearModel:
    """Minimise `cost @ x` subject to `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Triplets
    row_lower: Floats
    row_upper: Floats
    integer: Bools | None = None


@dataclass(frozen=True)
class Basis:
    """A fixed row or column that is not basic is AT_LOWER, and so is a free one."""

    columns: Ints
    rows: Ints


class LpStatus(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    LIMIT = "limit"  # out of time or iterations; a MILP may still hold an incumbent
    FAILED = "failed"


@dataclass(frozen=True)
class LpResult:
    """A dual is the objective's change per unit of the active limit: cost = matrix.T @ duals + reduced_costs."""

    status: LpStatus
    x: Floats | None = None
    objective: float = math.nan
    duals: Floats | None = None  # None from a MILP
    reduced_costs: Floats | None = None
    basis: Basis | None = None  # None where the back end gives none
    bound: float = -math.inf  # a MILP's dual bound


class LinearProgram(Protocol):
    """A back end. It never raises or aborts on numbers: NaN, or an answer that fails its check, is FAILED."""

    @property
    def name(self) -> str:
        """The solver that took the last model."""

    def solve(self, model: LinearModel, basis: Basis | None = None, seconds: float = math.inf) -> LpResult:
        """Solve warm from `basis`, or else from the last basis, with any further rows basic."""
