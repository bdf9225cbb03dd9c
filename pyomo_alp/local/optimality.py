"""The KKT residual, from the true derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_alp.arrays import Floats
from pyomo_alp.local.expansion import Expansion

# The share of the summed numbers' size that rounding can leave in a component of the Lagrangian's gradient.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Residual:
    """Each is the worst of stationarity, feasibility and complementarity, in scaled units.

    `strict` judges each variable by the largest slopes that it has met itself, so that a variable of tiny influence
    is converged too. `plain` judges it by those of the whole objective, and is what `tol` bounds.
    """

    strict: float
    plain: float
    multipliers: Floats


def signed(model: Expansion, multipliers: Floats, side: np.ndarray) -> Floats:
    """The multipliers without those of the wrong sign."""
    return np.where((multipliers * side > 0) & ~model.nlp.equality, 0.0, multipliers)


class Optimality:
    def __init__(self, n: int) -> None:
        self._seen = np.zeros(n)  # each variable's largest effect on the Lagrangian so far, unscaled

    def residual(self, model: Expansion, multipliers: Floats) -> Residual:
        """`model.hessian` must be set. A positive multiplier belongs to a lower limit, a negative one to an upper."""
        m, scaling = model.m, model.scaling
        duals, slope = multipliers[:m], np.abs(model.gradient)
        error = np.abs(model.gradient - duals @ model.jacobian - multipliers[m:])
        prices, bend = np.abs(duals), abs(model.hessian)
        pull = prices @ model.magnitudes
        steepest = float(slope.max(initial=0.0))
        noise = _ROUNDING * ((prices + prices.max(initial=0.0)) @ model.magnitudes + bend @ model.size)
        # Multipliers that cancel each other may be of any size, so they count no more than the objective's slope.
        size = np.maximum(slope, np.minimum(pull, steepest))
        np.maximum(self._seen, np.minimum((size + bend.diagonal()) / scaling.objective, 1.0), out=self._seen)
        overall = scaling.objective * max(float(self._seen.max(initial=0.0)), scaling.floor)
        # A slope that looks small may still add up over a distance like the variable's own value.
        own = scaling.objective * self._seen / np.maximum(model.size, 1.0)
        strict = ((error - noise) / np.maximum(size, own + 1e-300)).max(initial=0.0)
        plain = ((error - 100 * noise) / np.maximum(size, overall)).max(initial=0.0)

        gap = np.abs(np.where(multipliers > 0, model.lower, np.where(multipliers < 0, model.upper, 0.0)))
        gap[:m] -= model.rounding
        # A gap counts as a distance, and also by what closing it is worth.
        worth = np.abs(multipliers) / overall
        worth = np.maximum(
            np.minimum(worth, 1.0), worth * (overall / max(overall, scaling.objective * abs(model.point.objective)))
        )
        slack = (gap * worth).max(initial=0.0)
        primal = max(float(slack), float((scaling.rows * model.point.excess - model.rounding).max(initial=0.0)))
        return Residual(max(float(strict), primal), max(float(plain), primal), multipliers)
