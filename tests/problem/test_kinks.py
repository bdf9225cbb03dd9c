from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import Expr_if
from scipy.optimize import minimize

from pyomo_alp import Goal
from pyomo_alp.problem.kinks import epigraph
from pyomo_alp.problem.reader import read_model
from tests.problem.reference import jacobian, model_of, problem_of


def larger(a, b):
    return Expr_if(a >= b, a, b)


def largest(parts):
    top, *rest = parts
    for part in rest:
        top = larger(top, part)
    return top


def slsqp(problem):
    """The optimum by SciPy, which needs smooth functions to reach it accurately."""
    functions, equal = problem.functions, problem.row_lower == problem.row_upper
    constraints = [
        {
            "type": kind,
            "fun": lambda x, r=rows, s=sign, b=limit: s * (functions.evaluator.values(x) - b)[r],
            "jac": lambda x, r=rows, s=sign: s * jacobian(functions, x)[r],
        }
        for kind, rows, sign, limit in [
            ("eq", equal, 1, problem.row_lower),
            ("ineq", np.isfinite(problem.row_lower) & ~equal, 1, problem.row_lower),
            ("ineq", np.isfinite(problem.row_upper) & ~equal, -1, problem.row_upper),
        ]
        if rows.any()
    ]
    return minimize(
        lambda x: problem.objective(x, functions.evaluator.values(x)),
        problem.complete(problem.start)[0],
        jac=lambda x: problem.cost + problem.row_cost @ jacobian(functions, x),
        bounds=list(zip(problem.lower, problem.upper, strict=True)),
        constraints=constraints,
        method="SLSQP",
        tol=1e-13,
    ).x


@pytest.mark.parametrize(
    ("rule", "size", "optimum"),
    [
        (lambda x: abs(x[0] - 1) + 2 * abs(x[0] + x[1]) + 3, 2, 3),
        (lambda x: larger((x[0] - 1) ** 2, (x[0] + 1) ** 2), 1, 1),
        (lambda x: Expr_if(x[0] <= 2, 6 - 3 * x[0], x[0] - 2), 1, 0),
        (lambda x: -Expr_if(x[0] < 4 - x[0], x[0], 4 - x[0]), 1, -2),
        (lambda x: pyo.exp(abs(x[0] - 2)) + (1 + abs(x[1])) ** 3, 2, 2),
        (lambda x: larger(abs(x[0] - 3), abs(x[0] + 1)), 1, 2),
        (lambda x: -1 / (1 + abs(x[0] - 1)), 1, -1),
        (lambda x: pyo.log(1 + sum(abs(x[i] - i / 10) for i in x)), 15, 0),
        (lambda x: (1 + sum(abs(x[i] - i / 10) for i in x)) ** 2, 15, 1),
        (lambda x: largest([(x[0] - k / 4) ** 2 for k in range(13)]), 1, 2.25),
    ],
)
def test_a_convex_kink_becomes_smooth_with_the_same_optimum(rule, size, optimum):
    problem = problem_of(rule, size)
    smooth = epigraph(problem)
    assert smooth.functions.evaluator.smooth
    start, values = smooth.complete(smooth.start)
    assert smooth.violation(start, values) < 1e-12
    assert smooth.objective(start, values) == pytest.approx(problem.objective(*problem.complete(problem.start)))
    x = slsqp(smooth)[: problem.n_columns]
    assert problem.objective(*problem.complete(x)) == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize(
    "rule",
    [
        lambda x: x[0] ** 2,
        lambda x: -abs(x[0]),
        lambda x: (abs(x[0]) - 1) ** 2,
        lambda x: x[1] * abs(x[0]),
        lambda x: pyo.sin(abs(x[0])),
        lambda x: pyo.sqrt(abs(x[0]) - 1),
        lambda x: Expr_if(x[0] >= 0, x[0] + 1, -x[0]),
        lambda x: Expr_if(x[0] >= x[1], x[1], x[0]),
        lambda x: Expr_if(x[0] >= 1, abs(pyo.log(x[0])), 7),
        lambda x: (sum(abs(x[i]) for i in x) - 1) ** 2,
    ],
)
def test_a_kink_that_is_not_in_convex_position_stays(rule):
    problem = problem_of(rule, 15)
    assert epigraph(problem) is problem


@pytest.mark.parametrize(
    ("component", "relation", "smoothed"),
    [
        (pyo.Constraint, lambda f: f <= 1, True),
        (pyo.Constraint, lambda f: 2 - f >= 1, True),
        (pyo.Constraint, lambda f: f >= 1, False),
        (pyo.Constraint, lambda f: f == 1, False),
        (Goal, lambda f: f <= 1, True),
        (Goal, lambda f: -f >= -1, True),
        (Goal, lambda f: f >= 1, False),
        (Goal, lambda f: f == 1, False),
    ],
)
def test_a_row_is_smoothed_only_on_its_convex_side(component, relation, smoothed):
    model = model_of(lambda x: x[0])
    model.row = component(expr=relation(abs(model.x[0])))
    problem = read_model(model).problem
    assert (epigraph(problem) is not problem) == smoothed


def test_a_goal_whose_free_deviation_is_priced_keeps_its_kink():
    model = model_of(lambda x: x[0])
    model.goal = Goal(expr=abs(model.x[0]) <= 1)
    problem = read_model(model).problem
    priced = replace(problem, cost=np.eye(problem.n_columns)[problem.goals.under[0]])
    assert epigraph(priced) is priced
