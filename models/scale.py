"""A dial bathroom scale designed for the most profit: an engineering block and a marketing block.

In the style of Michalek, Feinberg and Papalambros (2005), as used by Khajavirad and Michalek (2009), section 5.
The equations and part-worths were not checked against that source. Segments beyond the first are synthetic.
Inches, pounds and millions of dollars.
"""

from __future__ import annotations

from math import pi

import numpy as np
import pyomo.environ as pyo

from pyomo_alp import report

PART_WORTHS = {  # attribute: (levels, the utility of each)
    "capacity": ((200, 250, 300, 350, 400), (-0.534, 0.129, 0.228, 0.104, 0.052)),
    "aspect": ((0.75, 0.88, 1, 1.14, 1.33), (-0.058, 0.253, 0.278, -0.025, -0.467)),
    "area": ((100, 110, 120, 130, 140), (0.015, -0.098, 0.049, 0.047, -0.033)),
    "gap": ((0.0625, 0.09375, 0.125, 0.15625, 0.1875), (-0.366, -0.164, 0.215, 0.194, 0.100)),
    "numbers": ((0.75, 1, 1.25, 1.5, 1.75), (-0.744, -0.198, 0.235, 0.291, 0.396)),
    "price": ((10, 15, 20, 25, 30), (0.719, 0.482, 0.054, -0.368, -0.908)),
}
SIZES = {1: (0.125, 36), 2: (0.125, 36), 3: (0.125, 24), 4: (0.125, 24), 5: (0.125, 36)}  # levers
SIZES |= {6: (1, 200), 7: (0.5, 12), 8: (1, 36), 9: (0.25, 24)}  # spring, its place, rack, pinion
SIZES |= {10: (0.5, 1.9), 11: (0.5, 1.9), 12: (1, 36), 13: (1, 36), 14: (1, 36)}  # pivot, dial, cover
MARKET, UNIT_COST, INVESTMENT = 5, 3, 1
STEPS = range(4)  # between five levels


def build(segments: int = 1, seed: int = 0) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("scale")
    m.z = pyo.Var(list(PART_WORTHS), bounds=lambda m, a: (PART_WORTHS[a][0][0], PART_WORTHS[a][0][-1]))
    m.engineering = pyo.Block()
    m.marketing = pyo.Block()
    add_engineering(m.engineering, m.z)
    add_marketing(m.marketing, m.z, segments, seed)
    m.profit = pyo.Objective(expr=m.marketing.demand * (m.z["price"] - UNIT_COST) - INVESTMENT, sense=pyo.maximize)
    return m


def add_engineering(b: pyo.Block, z: pyo.Var) -> None:
    b.x = x = pyo.Var(list(SIZES), bounds=SIZES)
    levers = (x[1] + x[2]) * (x[3] + x[4]) / (x[1] * (x[3] + x[4]) + x[3] * (x[1] + x[5]))
    w = pyo.tan(16 * pi / z["capacity"])
    length, width = x[13] - 0.6, x[14] - 0.6
    b.capacity = pyo.Constraint(expr=z["capacity"] == 4 * pi * x[6] * x[9] * x[10] * levers / x[11])
    b.aspect = pyo.Constraint(expr=z["aspect"] == x[13] / x[14])
    b.area = pyo.Constraint(expr=z["area"] == x[13] * x[14])
    b.gap = pyo.Constraint(expr=z["gap"] == pi * x[12] / z["capacity"])
    b.numbers = pyo.Constraint(expr=z["numbers"] == 2 * w * (x[12] / 2 - 0.31) / (1 + 2 * w / 1.29))
    b.fit = pyo.ConstraintList()
    b.fit.add(x[12] <= width)
    b.fit.add(x[12] <= length - x[7] - 1.1)
    b.fit.add(x[4] + x[5] <= length)
    b.fit.add(x[5] <= x[2])
    b.fit.add(x[7] + 1.1 + x[11] + x[8] <= length)
    b.fit.add(x[8] >= length - (x[12] / 2 + 1.13) - x[7] - 1.1 - x[10])
    b.fit.add((length - x[7]) ** 2 + 16 <= (x[1] + x[2]) ** 2)
    b.fit.add((x[1] + x[2]) ** 2 <= (length - x[7]) ** 2 + (width / 2) ** 2)


def add_marketing(b: pyo.Block, z: pyo.Var, segments: int, seed: int) -> None:
    """Utility is linear between levels: a step may be filled only once the one before it is full."""
    attributes = list(PART_WORTHS)
    b.filled = pyo.Var(attributes, STEPS, bounds=(0, 1))
    b.full = pyo.Var(attributes, STEPS[:-1], domain=pyo.Binary)
    b.before = pyo.Constraint(attributes, STEPS[:-1], rule=lambda b, a, k: b.full[a, k] <= b.filled[a, k])
    b.after = pyo.Constraint(attributes, STEPS[:-1], rule=lambda b, a, k: b.filled[a, k + 1] <= b.full[a, k])

    def interpolated(a: str, values: np.ndarray) -> pyo.Expression:
        return float(values[0]) + sum(float(values[k + 1] - values[k]) * b.filled[a, k] for k in STEPS)

    b.level = pyo.Constraint(attributes, rule=lambda b, a: z[a] == interpolated(a, np.array(PART_WORTHS[a][0])))
    noise = np.random.default_rng(seed).normal(0, 0.2, (segments, len(attributes), len(STEPS) + 1))
    noise[0] = 0
    utilities = [
        sum(interpolated(a, PART_WORTHS[a][1] + noise[s, i]) for i, a in enumerate(attributes)) for s in range(segments)
    ]
    b.demand = pyo.Expression(expr=sum(MARKET / segments * pyo.exp(v) / (1 + pyo.exp(v)) for v in utilities))


if __name__ == "__main__":
    print(report(pyo.SolverFactory("alp").solve(build(), options={"method": "global", "rel_gap": 1e-3}, tee=True)))
