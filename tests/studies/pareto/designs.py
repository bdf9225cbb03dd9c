"""Small models whose fronts are known in closed form."""

import numpy as np
import pyomo.environ as pyo

from pyomo_alp import Simulation

METHODS = ("alp", "nsga3", "asmo")


def two_bowls(x):
    """The Pareto set is the segment from (0, 0) to (1, 0), where sqrt(f1) + sqrt(f2) = 1."""
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2


def bowls(fn=None):
    m = pyo.ConcreteModel("Bowls")
    m.x = pyo.Var([0, 1], bounds=(-1, 2))
    m.f = pyo.Objective([0, 1], expr=dict(enumerate(two_bowls(m.x) if fn is None else Simulation(fn, 2)(m.x))))
    return m


def off_the_front(front):
    return np.sqrt(front.table["f[0]"].abs()) + np.sqrt(front.table["f[1]"].abs()) - 1


class Logged:
    def __init__(self, fn=two_bowls):
        self.fn, self.points = fn, []

    def __call__(self, x):
        self.points.append(tuple(x))
        return self.fn(x)


def objectives(front):
    signs = [1 if sense == "minimize" else -1 for sense in front.objectives.values()]
    return front.table[list(front.objectives)].to_numpy() * signs


def none_dominated(front):
    points = objectives(front)
    return (points[:, None] <= points).all(axis=2).sum() == len(points)
