"""Several attempts at one problem, under one iteration limit, told as one Solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_alp.problem.problem import Problem
from pyomo_alp.run import Run
from pyomo_alp.solution import Iteration, Solution, Status

_CONCLUSIVE = (Status.OPTIMAL, Status.UNBOUNDED)


class Effort:
    def __init__(self, problem: Problem, run: Run, start: Solution) -> None:
        self._problem, self._run = problem, run
        self.best = start
        self._history: list[Iteration] = []
        self._iterations = 0
        self._lp_solver = ""
        self._stop: Solution | None = None

    @property
    def iterations_left(self) -> int:
        return self._run.options.max_iter - self._iterations

    @property
    def over(self) -> bool:
        concluded = self.best.status in _CONCLUSIVE or self.best.x is None
        return concluded or self._stop is not None or self.iterations_left <= 0

    def count(self, solution: Solution) -> None:
        """Count the work of an attempt whose point is no candidate."""
        self._history += solution.history
        self._iterations += solution.iterations
        self._lp_solver = solution.lp_solver or self._lp_solver
        if solution.status.ends_the_call:
            self._stop = solution

    def offer(self, solution: Solution) -> None:
        self.count(solution)
        if (
            solution.status in _CONCLUSIVE
            or solution.x is None
            or self._standing(solution) <= self._standing(self.best)
        ):
            self.best = solution

    def _standing(self, solution: Solution) -> tuple[float, ...]:
        """Feasible points by their objective, and then the others by their total violation."""
        if solution.feasible or solution.values is None:
            return solution.rank
        problem, values = self._problem, solution.values
        excess = np.maximum(problem.row_lower - values, values - problem.row_upper)
        # An attempt that came to rest says more than a start or a run that was cut short.
        return (1.0 if solution.status is Status.INFEASIBLE else 2.0, float(excess[excess > 0].sum()))

    def result(self) -> Solution:
        best = self.best
        if self._stop is not None and best.status not in _CONCLUSIVE:
            best = replace(best, status=self._stop.status, message=self._stop.message)
            best = replace(best, conflict_rows=(), conflict_columns=())
        return replace(best, iterations=self._iterations, history=tuple(self._history), lp_solver=self._lp_solver)
