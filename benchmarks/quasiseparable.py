"""Seeded synthetic quasiseparable MINLPs, and their optima by SCIP."""

import numpy as np
import pyomo.environ as pyo


def quasiseparable(seed, blocks=3):
    """Nonconvex blocks of two continuous variables and an integer, with a shared variable and a coupling row.

    It is written without Blocks, and is feasible at a hidden point.
    """
    random = np.random.default_rng(seed)

    def number(low, high):
        return round(float(random.uniform(low, high)), 3)

    positive = seed % 3 == 2  # every third model is a signomial
    low, high = (0.3, 3.0) if positive else (-2.0, 2.0)
    m = pyo.ConcreteModel()
    m.y = pyo.Var(bounds=(low, high), initialize=number(low, high))
    m.x = pyo.Var(range(blocks), range(2), bounds=(low, high), initialize=lambda *_: number(low, high))
    m.k = pyo.Var(
        range(blocks),
        domain=pyo.Integers,
        bounds=(int(positive), 4),
        initialize=lambda *_: random.integers(1, 5).item(),
    )
    m.rows = pyo.ConstraintList()
    costs, shares = [], []
    for i in range(blocks):
        a, b, k, y = m.x[i, 0], m.x[i, 1], m.k[i], m.y
        terms = [
            a * b,
            a * y,
            b * y,
            k * a,
            k * b,
            a**3 / 3,
            (b - y) ** 2,
            pyo.sin(2 * a + y),
            pyo.cos(3 * b),
            pyo.exp(a / 2),
        ]
        if positive:
            terms[5:] = [a * b / y, k / (a * b), pyo.sqrt(a) * y, pyo.log(b + y), a**1.5 / k]

        def mix(count, terms=terms):
            return sum(number(-2, 2) * terms[t] for t in random.choice(len(terms), count, replace=False))

        costs.append(mix(5) + number(-1, 1) * k + number(0.1, 0.5) * (a - y) ** 2)
        for body in (mix(2) + a * b + number(-1, 1) * k, mix(2) + b * y):
            m.rows.add(body <= pyo.value(body) + number(0.1, 1))
        shares.append(number(0.5, 1.5) * a + number(0.2, 1) * k + number(-0.5, 0.5) * b**2)
    used = pyo.value(sum(shares))
    m.budget = pyo.Constraint(expr=sum(shares) == used if seed % 4 == 3 else sum(shares) <= used)
    m.cost = pyo.Objective(expr=sum(costs))
    for variable in m.component_data_objects(pyo.Var):
        variable.value = None
    return m


def scip_optimum(model):
    results = pyo.SolverFactory("scip_direct").solve(
        model.clone(), options={"display/verblevel": 0, "limits/gap": 1e-6}
    )
    return results.problem.upper_bound
