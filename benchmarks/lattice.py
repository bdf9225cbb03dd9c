"""The stepped beam by the lattice and the default method, and the coordination methods beside a solve of the whole.

python -m benchmarks.lattice
"""

import time

import pyomo.environ as pyo

from benchmarks.judge import judged
from models import midship, motors, stepped_beam
from pyomo_alp import report
from pyomo_alp.studies.peers import find_peer

SCIP_SECONDS = 10.0


def solved(model, solver, options=None, seconds=300.0):
    peer = find_peer(solver)
    peer.warm_up()
    start = time.process_time()
    reply = peer.solve(model, options or {}, seconds)
    return judged(model, reply.status.value, time.process_time() - start)


def beam_in_steps():
    """The same beam for a solver without catalogues: each height is a whole number of steps."""
    m = stepped_beam.build()
    m.steps = pyo.Var(m.segments, domain=pyo.Integers, bounds=(0, len(stepped_beam.HEIGHTS) - 1))
    m.h.domain = pyo.Reals
    m.h.setlb(0.5)
    m.listed = pyo.Constraint(m.segments, rule=lambda m, i: m.h[i] == 0.5 + 0.05 * m.steps[i])
    return m


def beam_table() -> None:
    print(
        "| Solver | Status | Material | Above the continuous optimum | Violation | Seconds |\n|---|---|--:|--:|--:|--:|"
    )
    for label, verdict in {
        "`lattice`": solved(stepped_beam.build(), "alp", {"method": "lattice"}),
        "`adaptive`": solved(stepped_beam.build(), "alp"),
        "SCIP": solved(beam_in_steps(), "scip", seconds=SCIP_SECONDS),
    }.items():
        excess = verdict.objective / stepped_beam.continuous_optimum() - 1
        cells = f"{verdict.objective:.2f} | {excess:.3%} | {verdict.violation:.0e} | {verdict.seconds:.2f}"
        print(f"| {label} | {verdict.status} | {cells} |")


def coordination_table() -> None:
    print(
        "| Model | Method | Status | Objective | From Ipopt's | Iterations | Seconds |\n|---|---|---|--:|--:|--:|--:|"
    )
    for build in (midship.build, motors.build):
        peer = solved(build(), "ipopt")
        for method in ("adaptive", "model_coordination", "goal_coordination"):
            model, start = build(), time.process_time()
            found = report(pyo.SolverFactory("alp").solve(model, options={"method": method}))
            verdict = judged(model, found.status, time.process_time() - start)
            cells = f"{verdict.objective:.6f} | {abs(verdict.objective / peer.objective - 1):.0e} | {found.iterations}"
            print(f"| {model.name} | `{method}` | {verdict.status} | {cells} | {verdict.seconds:.2f} |")


def main() -> None:
    beam_table()
    print()
    coordination_table()


if __name__ == "__main__":
    main()
