"""Osyczka and Kundu's two objectives: a nonconvex front in five pieces, from distant parts of the design space."""

import pyomo.environ as pyo

from pyomo_alp import Simulation, pareto

BOUNDS = {1: (0, 10), 2: (0, 10), 3: (1, 5), 4: (0, 6), 5: (1, 5), 6: (0, 10)}


def objectives(x):
    f1 = -(25 * (x[0] - 2) ** 2 + (x[1] - 2) ** 2 + (x[2] - 1) ** 2 + (x[3] - 4) ** 2 + (x[4] - 1) ** 2)
    return f1, sum(value**2 for value in x)


def build(simulated: bool = False) -> pyo.ConcreteModel:
    """With `simulated`, the objectives are a black box, whose calls are counted."""
    m = pyo.ConcreteModel("Osyczka-Kundu")
    m.x = x = pyo.Var(list(BOUNDS), bounds=BOUNDS)
    m.g1 = pyo.Constraint(expr=x[1] + x[2] >= 2)
    m.g2 = pyo.Constraint(expr=x[1] + x[2] <= 6)
    m.g3 = pyo.Constraint(expr=x[2] - x[1] <= 2)
    m.g4 = pyo.Constraint(expr=x[1] - 3 * x[2] <= 2)
    m.g5 = pyo.Constraint(expr=(x[3] - 3) ** 2 + x[4] <= 4)
    m.g6 = pyo.Constraint(expr=(x[5] - 3) ** 2 + x[6] >= 4)
    f1, f2 = Simulation(objectives, outputs=2)(*x.values()) if simulated else objectives(list(x.values()))
    m.f1 = pyo.Objective(expr=f1)
    m.f2 = pyo.Objective(expr=f2)
    return m


if __name__ == "__main__":
    print(pareto(build(), points=100))
