"""A quarter car with a viscoelastic damper: comfort against handling (Lee, Corman, Ewoldt and Allison 2017).

The road is synthetic: 100 m of seeded noise with a standard deviation of 5 mm. The variables are base-10 logarithms.
"""

import numpy as np
import pyomo.environ as pyo
from scipy.signal import lfilter

from pyomo_alp import Simulation, pareto

BODY, WHEEL, TYRE, SPEED = 325.0, 65.0, 232_500.0, 26.667  # kg, kg, N/m, m/s
DISTANCE = np.linspace(0, 100, 2001)  # m


def synthetic_road(seed: int = 0) -> np.ndarray:
    """Heights in metres, from 0. Waves of 0.5 to 50 m, whose power falls with the square of their frequency."""
    frequency = np.arange(2, 201)[:, None] / 100
    phase = np.random.default_rng(seed).uniform(0, 2 * np.pi, frequency.shape)
    height = (np.sin(2 * np.pi * frequency * DISTANCE + phase) / frequency).sum(axis=0)
    return (height - height[0]) * 0.005 / height.std()


ROAD = synthetic_road()


def ride(design: np.ndarray) -> tuple[float, float]:
    """The body's peak acceleration and the tyre's peak deflection, for (spring, each mode's K, each mode's λ)."""
    spring, (stiffness, relaxation) = 10 ** design[0], 10 ** design[1:].reshape(2, -1)

    # s' = a s + b z, for s = (x1, x2, v1, v2, each mode's force F), where F' = K (v1 - v2) - F/λ.
    size = 4 + len(stiffness)
    a, b = np.zeros((size, size)), np.zeros(size)
    suspension = np.r_[spring, -spring, 0, 0, np.ones(len(stiffness))]
    a[0, 2] = a[1, 3] = 1
    a[2], a[3] = -suspension / BODY, suspension / WHEEL
    a[3, 1] -= TYRE / WHEEL
    a[4:, 2], a[4:, 3], a[4:, 4:] = stiffness, -stiffness, np.diag(-1 / relaxation)
    b[3] = TYRE / WHEEL

    # The road is straight between its samples, so each eigenmode has an exact step.
    step = DISTANCE[1] / SPEED
    rates, shapes = np.linalg.eig(a)
    growth = np.expm1(rates * step)
    late = (growth / (rates * step) - 1) / rates
    early = growth / rates - late
    modes = [lfilter([late[i], early[i]], [1, -1 - growth[i]], ROAD) for i in range(size)]
    states = ((shapes * np.linalg.solve(shapes, b)) @ modes).real
    return np.abs(a[2] @ states).max(), np.abs(states[1] - ROAD).max()


def build(modes: int = 1) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("Quarter car")
    m.modes = pyo.RangeSet(modes)
    m.spring = pyo.Var(bounds=(2.5, 2.8))
    m.stiffness = pyo.Var(m.modes, bounds=(1.3, 3.3))
    m.relaxation = pyo.Var(m.modes, bounds=(-1, 2))
    m.ordered = pyo.Constraint(range(1, modes), rule=lambda m, i: m.relaxation[i] <= m.relaxation[i + 1])
    m.total_stiffness = pyo.Constraint(expr=sum(10 ** m.stiffness[i] for i in m.modes) <= 10**3.3)
    acceleration, deflection = Simulation(ride, outputs=2)(m.spring, *m.stiffness.values(), *m.relaxation.values())
    m.comfort = pyo.Objective(expr=acceleration)
    m.handling = pyo.Objective(expr=deflection)
    return m


if __name__ == "__main__":
    print(pareto(build(), method="asmo", budget=112))
