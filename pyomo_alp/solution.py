"""What a method returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from pyomo_alp.arrays import Floats
from pyomo_alp.lp.interface import LinearModel
from pyomo_alp.problem.problem import FEASIBILITY

OVERFLOW = "The numbers left the range of floating point. Give a start nearer the answer, or scale the model."


class Status(Enum):
    """Why a run stopped. Whether its point is feasible is a separate matter: see `Solution.violation`."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"  # settled at a feasible point that is not shown to be stationary
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration limit"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
    FAILED = "failed"

    @property
    def ends_the_call(self) -> bool:
        """Whether a search over many solves must stop too."""
        return self in (Status.TIME_LIMIT, Status.INTERRUPTED)


class Iteration(NamedTuple):
    """One line of the log and of the history. A method leaves out what it does not have."""

    objective: float
    violation: float
    step: str  # what kind of step was taken: "lp", "newton", "rejected", "interior", "node", ...
    residual: float = math.nan  # the scaled KKT residual
    move: float = math.nan
    cuts: int = 0  # accumulated cuts in the linear submodel
    bound: float = math.nan
    level: int = 0  # the position of the priority level; the plain Objective is last


@dataclass(frozen=True)
class Submodel:
    """The last linear submodel, over the Problem's columns and then any elastic ones."""

    model: LinearModel
    column_names: tuple[str, ...]
    row_names: tuple[str, ...]


@dataclass(frozen=True)
class Solution:
    """Everything is in the Problem's own units, as a minimisation.

    A dual is the objective's change per unit of the active limit, so at a KKT point
    `gradient = jacobian.T @ duals + reduced_costs`. After several levels, all of it belongs to the last.
    """

    status: Status
    message: str = ""
    x: Floats | None = None  # None only where the linear rows and bounds conflict
    values: Floats | None = None  # F(x)
    objective: float = math.nan
    violation: float = math.inf  # see Problem.violation
    duals: Floats | None = None
    reduced_costs: Floats | None = None
    bound: float = -math.inf  # proven: no feasible point has a lower objective
    deviation: tuple[float, ...] = ()  # Z of each priority level
    iterations: int = 0
    history: tuple[Iteration, ...] = ()
    cuts: int = 0  # accumulated in the last linear submodel
    conflict_rows: tuple[int, ...] = ()
    conflict_columns: tuple[int, ...] = ()  # bounds in a conflict, or variables that run away
    beside: Floats | None = None  # a start for another look, where a KKT point may be no minimum
    lp_solver: str = ""
    rmc: float = math.nan
    submodel: Callable[[], Submodel] | None = None  # built only when asked for
    details: Mapping[str, Any] = field(default_factory=dict)  # "tuning", "structure", ...: for the report

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY

    @property
    def rank(self) -> tuple[float, ...]:
        """Smaller is better: feasible points by objective, then the others by violation."""
        return (0.0, self.objective) if self.feasible else (1.0, self.violation)
