"""A family of universal motors that share a rotor diameter and a stator thickness.

The standard product-family benchmark, as in Khajavirad and Michalek (2009), section 4. Lengths are in millimetres,
and turns are continuous.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import pi

import numpy as np
import pyomo.environ as pyo

from pyomo_alp import Goal, report

TEN_TORQUES = (0.05, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5)  # Nm
AIR_GAP = 0.7


def torques(motors: int) -> Sequence[float]:
    """The benchmark's ten torques, every second one of them, or an even spread over their range."""
    return {10: TEN_TORQUES, 5: TEN_TORQUES[::2]}.get(motors, np.linspace(0.05, 0.5, motors).tolist())


def build(motors: int = 10, goals: bool = False, stators: int = 1) -> pyo.ConcreteModel:
    """With `goals`, a cDSP. With several `stators`, each thickness is shared only by motors of similar torque."""
    m = pyo.ConcreteModel("motors")
    m.d = pyo.Var(bounds=(1, 198))  # rotor diameter
    m.t = pyo.Var(range(stators), bounds=(0.5, 10))  # stator thickness
    m.radius = pyo.Constraint(range(stators), rule=lambda m, s: (10, m.d / 2 + m.t[s] + AIR_GAP, 100))
    m.motor = pyo.Block(range(motors))
    for i, torque in enumerate(torques(motors)):
        add_motor(m.motor[i], m.d, m.t[i * stators // motors], torque)
    if goals:
        m.light = Goal(range(motors), rule=lambda m, i: m.motor[i].mass <= 0.5)
        m.efficient = Goal(range(motors), rule=lambda m, i: m.motor[i].efficiency >= 0.7)
    else:
        m.loss = pyo.Objective(expr=sum(0.5 * (1 - b.efficiency) + 0.25 * b.mass for b in m.motor.values()))
    return m


def add_motor(b: pyo.Block, d: pyo.Var, t: pyo.Var, torque: float) -> None:
    b.Nc = pyo.Var(bounds=(100, 1500))  # armature turns
    b.Ns = pyo.Var(bounds=(1, 500))  # field turns
    b.Aa = pyo.Var(bounds=(0.01, 1))  # armature wire area
    b.Af = pyo.Var(bounds=(0.01, 1))  # field wire area
    b.I = pyo.Var(bounds=(300 / 113, 6))  # current
    b.L = pyo.Var(bounds=(1, 100))  # stack length

    r = d / 2 + t + AIR_GAP
    stator_path = pi * (2 * r + t) / 2
    path = stator_path + d + 2 * AIR_GAP
    armature_wire = b.Nc * (2 * b.L + 2 * d)
    field_wire = 2 * b.Ns * (2 * b.L + 4 * (r - t))
    steel = 7850e-9 * pi * b.L * (2 * r * t - t**2 + d**2 / 4)
    copper = 8960e-9 * (armature_wire * b.Aa + field_wire * b.Af)
    reluctance = stator_path / (2000 * t) + 1e-3 + 2 * AIR_GAP / d

    b.mass = pyo.Expression(expr=steel + copper)
    b.efficiency = pyo.Expression(expr=300 / (115 * b.I))
    b.heaviest = pyo.Constraint(expr=b.mass <= 2)
    b.power = pyo.Constraint(expr=113 * b.I - 1.69e-5 * b.I**2 * (armature_wire / b.Aa + field_wire / b.Af) >= 300)
    b.torque = pyo.Constraint(expr=4e-10 * b.Nc * b.Ns * b.I**2 * b.L >= torque * reluctance)
    b.magnetised = pyo.Constraint(expr=b.Ns * b.I >= 0.5 * path)
    b.unsaturated = pyo.Constraint(expr=b.Ns * b.I <= 2.5 * path)


if __name__ == "__main__":
    print(report(pyo.SolverFactory("alp").solve(build(), options={"method": "global"}, tee=True)))
