"""A cantilever of many segments, each with a height from a catalogue.

The data are synthetic. The model has the size of MOTRAN's vehicle study, 145 gauges and 146 constraints, whose data
are not public.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import brentq

from pyomo_alp import report

HEIGHTS = [round(0.5 + 0.05 * k, 2) for k in range(111)]


def build(segments=145):
    m = pyo.ConcreteModel("stepped beam")
    m.heights = pyo.Set(initialize=HEIGHTS)
    m.segments = pyo.RangeSet(0, segments - 1)
    m.h = pyo.Var(m.segments, domain=m.heights, initialize=6)
    arm = [(segments - i) / segments for i in m.segments]

    m.stress = pyo.Constraint(m.segments, rule=lambda m, i: 9 * arm[i] / m.h[i] ** 2 <= 1)
    m.deflection = pyo.Constraint(expr=sum(arm[i] ** 2 / m.h[i] ** 3 for i in m.segments) / segments <= 0.0175)
    m.material = pyo.Objective(expr=sum(m.h.values()))
    return m


def continuous_optimum(segments=145):
    """The least material without the catalogue. By the KKT conditions, h = max(0.5, c sqrt(arm)) with c > 3."""
    arm = np.arange(segments, 0, -1) / segments

    def heights(c):
        return np.maximum(0.5, c * np.sqrt(arm))

    return heights(brentq(lambda c: np.mean(arm**2 / heights(c) ** 3) - 0.0175, 3, 6)).sum()


if __name__ == "__main__":
    found = report(pyo.SolverFactory("alp").solve(build(), options={"method": "lattice"}))
    print(found)
    print(found.designs(count=3))
    print(found.trade_off())
