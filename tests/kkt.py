"""Judge the point that a Pyomo model holds, by Pyomo's own evaluation. Nothing here comes from pyomo_alp.

assert_feasible(model)
assert_kkt(model)                   # with the model's Objective, or else its goals' weighted deviations
assert_kkt(model, duals=model.dual) # with these duals, where the line above fits its own
"""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import identify_variables
from scipy.optimize import lsq_linear

ACTIVE = 1e-5  # a limit is active within this share of max(1, |limit|)


def _rows(model):
    return list(model.component_data_objects(pyo.Constraint, active=True))


def _slacks(value, low, high):
    return (
        math.inf if low is None else (value - low) / max(1, abs(low)),
        math.inf if high is None else (high - value) / max(1, abs(high)),
    )


def _free_variables(expressions):
    return list(ComponentSet(v for e in expressions for v in identify_variables(e, include_fixed=False)))


def violation(model):
    """The worst excess over a row's limit, a bound or integrality, as a share of max(1, |limit|)."""
    excess = [0.0]
    for row in _rows(model):
        excess += [-slack for slack in _slacks(pyo.value(row.body), row.lb, row.ub)]
    for v in model.component_data_objects(pyo.Var):
        if v.value is not None and not v.fixed:
            excess += [-slack for slack in _slacks(v.value, v.lb, v.ub)]
            excess.append(abs(v.value - round(v.value)) if v.is_integer() else 0)
    return math.inf if any(map(math.isnan, excess)) else max(excess)


def objective_of(model):
    """The expression to optimise and its sense: the Objective, or else the deviation function of a single level."""
    for objective in model.component_data_objects(pyo.Objective, active=True):
        return objective.expr, int(objective.sense)
    goals = [block for block in model.block_data_objects(active=True) if hasattr(block, "penalise_under")]
    assert len({goal.priority for goal in goals}) <= 1, "one level at a time"
    return sum(g.weight * (int(g.penalise_under) * g.under + int(g.penalise_over) * g.over) for g in goals), 1


def _gradient(expression, position):
    """By differences, central where the bounds allow, since Pyomo's differentiation misses some functions."""
    gradient = np.zeros(len(position))
    for v in _free_variables([expression]):
        centre, step = v.value, 1e-6 * max(1, abs(v.value))
        if v.has_lb() and centre - step < v.lb:
            stencil = {0: -1.5, 1: 2, 2: -0.5}
        elif v.has_ub() and centre + step > v.ub:
            stencil = {0: 1.5, -1: -2, -2: 0.5}
        else:
            stencil = {-1: -0.5, 1: 0.5}
        for offset, weight in stencil.items():
            v.set_value(centre + offset * step, skip_validation=True)
            gradient[position[v]] += weight * pyo.value(expression) / step
        v.set_value(centre, skip_validation=True)
    return gradient


def stationarity(model, duals=None):
    """The part of the objective's gradient that multipliers of the right sign on active limits leave unexplained.

    It is a share of max(1, the gradient's largest entry). Integer variables count as fixed. A given dual that has the
    wrong sign, or sits on a slack row, counts too.
    """
    objective, sense = objective_of(model)
    rows = _rows(model)
    variables = _free_variables([objective, *(row.body for row in rows)])
    position = ComponentMap((v, j) for j, v in enumerate(variables))
    gradient = sense * _gradient(objective, position)
    size = max(1, np.abs(gradient).max(initial=0))
    normals, ranges, misplaced = [], [], 0.0

    def allowed(value, low, high):
        at_low, at_high = (slack <= ACTIVE for slack in _slacks(value, low, high))
        return -math.inf if at_high else 0, math.inf if at_low else 0

    for row in rows:
        low, high = allowed(pyo.value(row.body), row.lb, row.ub)
        if duals is not None:
            dual = sense * duals[row]
            gradient -= dual * _gradient(row.body, position)
            misplaced = max(misplaced, low - dual, dual - high)
        elif low < high:
            normals.append(_gradient(row.body, position))
            ranges.append((low, high))
    for v, j in position.items():
        low, high = allowed(v.value, v.lb, v.ub) if v.is_continuous() else (-math.inf, math.inf)
        if low < high:
            normals.append(np.eye(1, len(variables), j)[0])
            ranges.append((low, high))
    if normals:
        matrix = np.array(normals).T
        matrix /= np.maximum(np.abs(matrix).max(axis=0), 1e-300)
        gradient = gradient - matrix @ lsq_linear(matrix, gradient, tuple(np.array(ranges).T), method="bvls").x
    return max(np.abs(gradient).max(initial=0), misplaced) / size


def assert_feasible(model, tol=1e-6):
    assert (worst := violation(model)) <= tol, f"a limit is violated by {worst:.3g}"


def assert_kkt(model, tol=1e-5, duals=None):
    assert_feasible(model)
    assert (residual := stationarity(model, duals)) <= tol, f"the KKT residual is {residual:.3g}"
