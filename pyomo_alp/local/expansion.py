"""The scaled Taylor expansion of the problem about a point."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_alp.arrays import Floats, Triplets
from pyomo_alp.local.nlp import Nlp, Point, Slopes
from pyomo_alp.local.scaling import Scaling

# Above this many variables, or entries in a dense Jacobian, matrices are sparse.
_DENSE_COLUMNS = 250
_DENSE_ENTRIES = 250_000
_ROUNDING = 1e-15

Matrix = Any  # a numpy array, or a SciPy sparse matrix on a large model


class Expansion:
    """In terms of the scaled step d: minimise `gradient @ d + d @ hessian @ d / 2`, with `lower <= change(d) <= upper`.

    Vectors over constraints hold the m rows and then the n bounds.
    """

    def __init__(self, nlp: Nlp, point: Point, slopes: Slopes, scaling: Scaling) -> None:
        self.nlp, self.point, self.slopes, self.scaling = nlp, point, slopes, scaling
        self.m, self.n = nlp.m, nlp.n
        self.dense = self.n <= _DENSE_COLUMNS and self.m * self.n <= _DENSE_ENTRIES
        self.gradient = scaling.objective * slopes.gradient * scaling.columns
        self.entry_weights = scaling.rows[nlp.entry_row] * scaling.columns[nlp.entry_column]
        self.tangents = Triplets(
            (self.m, self.n), nlp.entry_row, nlp.entry_column, slopes.jacobian * self.entry_weights
        )
        self.jacobian: Matrix = self.tangents.dense() if self.dense else self.tangents.csr()
        self.weights = np.concatenate([scaling.rows, 1.0 / scaling.columns])
        self.here = np.concatenate([point.body, point.x])
        self.lower = (nlp.lower - self.here) * self.weights
        self.upper = (nlp.upper - self.here) * self.weights
        self.size = np.abs(point.x) / scaling.columns
        self.magnitudes: Matrix = abs(self.jacobian)
        self.rounding: Floats = _ROUNDING * (1.0 + self.magnitudes @ self.size)  # what it can leave in each row
        self.violation = self.violation_at(point)
        self.hessian: Matrix = None

    def bend(self, multipliers: Floats) -> None:
        """Set `hessian` to that of the Lagrangian with these scaled multipliers of the rows."""
        evaluator, scaling = self.nlp.evaluator, self.scaling
        row, column = evaluator.hessian_row, evaluator.hessian_column
        entries = self.nlp.hessian(self.slopes, multipliers * scaling.rows / scaling.objective)
        entries *= scaling.objective * scaling.columns[row] * scaling.columns[column]
        if self.dense:
            self.hessian = np.zeros((self.n, self.n))
            self.hessian[row, column] = self.hessian[column, row] = entries
        else:
            half = Triplets((self.n, self.n), row, column, np.where(row == column, entries / 2, entries)).csr()
            self.hessian = half + half.T

    def duals(self, multipliers: Floats) -> Floats:
        """Scaled multipliers in the problem's own units."""
        return multipliers * self.weights / self.scaling.objective

    def change(self, step: Floats) -> Floats:
        return np.concatenate([self.jacobian @ step, step])

    def violation_at(self, point: Point) -> float:
        """The scaled l1 violation of the true rows."""
        grown = _ROUNDING * (np.abs(point.x - self.point.x) / self.scaling.columns).sum()
        return float(np.maximum(self.scaling.rows * point.excess - self.rounding - grown, 0.0).sum())

    def violation_after(self, step: Floats) -> float:
        """The scaled l1 violation of the linearised rows."""
        change = self.jacobian @ step
        excess = np.maximum(self.lower[: self.m] - change, change - self.upper[: self.m])
        return float(np.maximum(excess - self.rounding - _ROUNDING * np.abs(step).sum(), 0.0).sum())

    def predicted_linearly(self, step: Floats, penalty: float) -> float:
        """The fall in the merit function that the tangents promise."""
        fall = -float(self.gradient @ step)
        return fall + penalty * (self.violation - self.violation_after(step)) if self.m else fall

    def predicted(self, step: Floats, penalty: float) -> float:
        return self.predicted_linearly(step, penalty) - 0.5 * float(step @ (self.hessian @ step))

    def achieved(self, trial: Point, penalty: float) -> float:
        """The fall in the merit function: the scaled objective plus `penalty` times the scaled l1 violation."""
        fall = self.scaling.objective * (self.point.objective - trial.objective)
        return fall + penalty * (self.violation - self.violation_at(trial)) if self.m else fall

    def moved(self, step: Floats) -> Floats:
        """x after the step, exactly on any bound that it reaches."""
        problem, m = self.nlp.problem, self.m
        x = self.point.x + self.scaling.columns * step
        slack = _ROUNDING * np.abs(step)
        x = np.where(step <= self.lower[m:] + slack, problem.lower, x)
        return np.where(step >= self.upper[m:] - slack, problem.upper, x)
