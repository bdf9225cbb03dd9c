"""Two oscillating objectives on a narrow, curved strip (Lee, Corman, Ewoldt and Allison 2017). The front is broken."""

import numpy as np
import pyomo.environ as pyo

from pyomo_alp import Simulation, pareto


def objectives(x, library=np):
    f1 = (3 * library.sin(2.5 * x[0]) - 2 * x[0]) * library.cos(x[1]) * library.exp(-0.001 * x[1] ** 2)
    f2 = 3 * (0.3 * abs(x[0])) ** (19 / 25) * x[1] / 8 * library.sin(5 * x[1])
    return f1, f2


def build(simulated: bool = False) -> pyo.ConcreteModel:
    """With `simulated`, the objectives are a black box, whose calls are counted."""
    m = pyo.ConcreteModel("Valley")
    m.x = x = pyo.Var([1, 2], bounds=(-5, 5))
    m.valley = pyo.Constraint(expr=100 * (x[2] - x[1] ** 2) ** 2 + (x[1] - 1) ** 2 <= 1)
    f1, f2 = Simulation(objectives, outputs=2)(x[1], x[2]) if simulated else objectives([x[1], x[2]], pyo)
    m.f1 = pyo.Objective(expr=f1)
    m.f2 = pyo.Objective(expr=f2)
    return m


if __name__ == "__main__":
    print(pareto(build(simulated=True), method="asmo", budget=85))
