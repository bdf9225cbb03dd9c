"""The history and the best point of a run, its limits, and the Solution that it ends with."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_alp.arrays import Floats, Ints, Triplets
from pyomo_alp.local.interior.iterate import Iterate
from pyomo_alp.local.interior.program import Point
from pyomo_alp.local.interior.scaled import ScaledProgram
from pyomo_alp.problem.problem import Problem
from pyomo_alp.run import Run
from pyomo_alp.solution import Iteration, Solution, Status

BINDING = 1e-4  # a multiplier takes part in a conflict above this share of the largest
RUNAWAY = 1e-6  # a column runs away with the largest if it has at least this share of its size


class LimitReached(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Record:
    def __init__(self, problem: Problem, run: Run, start: Floats) -> None:
        self._problem, self._run, self._start = problem, run, start
        self._history: list[Iteration] = []
        self._best, self._best_rank = start, (2.0, 0.0)

    @property
    def iterations(self) -> int:
        return max(0, len(self._history) - 1)

    def add(self, point: Point, step: str, residual: float = math.nan, move: float = math.nan) -> Solution:
        """Log a point, and return how it ranks as it is."""
        seen = self._judged(point.model_x, point.model_values)
        if seen.rank < self._best_rank:
            self._best, self._best_rank = point.model_x, seen.rank
        self._history.append(Iteration(seen.objective, seen.violation, step, residual, move))
        if self._run.log:
            self._run.log(self._history[-1])
        return seen

    def check_limits(self) -> None:
        if self._run.seconds_left <= 0:
            raise LimitReached(Status.TIME_LIMIT)
        if self.iterations >= self._run.options.max_iter:
            raise LimitReached(Status.ITERATION_LIMIT)

    def completed(self, x: Floats) -> Solution:
        return self._judged(*self._problem.complete(np.clip(x, self._problem.lower, self._problem.upper)))

    def _judged(self, x: Floats, values: Floats) -> Solution:
        problem = self._problem
        return Solution(Status.FAILED, "", x, values, problem.objective(x, values), problem.violation(x, values))

    def best(self, *further: Floats) -> Solution:
        return min((self.completed(x) for x in (*further, self._best, self._start)), key=lambda found: found.rank)

    def ended(self, found: Solution, status: Status, message: str = "") -> Solution:
        message = message or MESSAGES[status]
        return replace(found, status=status, message=message, iterations=self.iterations, history=tuple(self._history))


MESSAGES = {
    Status.OPTIMAL: "A local optimum was found.",
    Status.FEASIBLE: "The iteration settled at a feasible point that is not stationary.",
    Status.INFEASIBLE: "The model is locally infeasible: no nearby point violates the rows less.",
    Status.UNBOUNDED: "The objective keeps improving as the variables run away.",
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise max_iter to go on.",
    Status.TIME_LIMIT: "The time limit was reached.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.FAILED: "No step made progress towards a feasible point. Try another start, or scale the model.",
}


def with_duals(found: Solution, program: ScaledProgram, iterate: Iterate) -> Solution:
    problem, duals = program.problem, program.duals(iterate.y)
    evaluator = problem.functions.evaluator
    weights = (problem.row_cost - duals)[evaluator.jacobian_row]
    terms = np.where(weights != 0, weights * iterate.slopes.model.jacobian, 0.0)
    matrix = Triplets((problem.n_rows, problem.n_columns), evaluator.jacobian_row, evaluator.jacobian_column, terms)
    return replace(found, duals=duals, reduced_costs=problem.cost + matrix.transposed_times(np.ones(problem.n_rows)))


def with_conflict(found: Solution, program: ScaledProgram, restored: Iterate) -> Solution:
    """Name the rows and bounds that carry the multipliers of the least violation."""
    bounds, threshold = restored.program.layout.bounds, BINDING * np.abs(restored.y).max()
    rows = np.setdiff1d(program.rows[np.abs(restored.y) > threshold], program.problem.inner.row)
    held = bounds.column[(restored.z > threshold) & (bounds.column < program.layout.core)]
    columns = np.setdiff1d(program.columns[held], _derived(program.problem))
    return replace(found, conflict_rows=tuple(rows.tolist()), conflict_columns=tuple(columns.tolist()))


def with_runaways(found: Solution, problem: Problem) -> Solution:
    assert found.x is not None
    size = np.abs(found.x)
    size[_derived(problem)] = 0.0
    return replace(found, conflict_columns=tuple(np.flatnonzero(size >= RUNAWAY * size.max()).tolist()))


def _derived(problem: Problem) -> Ints:
    return np.concatenate((problem.inner.column, problem.goals.under, problem.goals.over))
