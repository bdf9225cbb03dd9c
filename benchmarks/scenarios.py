"""What a weight scenario of the hot rod costs, beside a Pyomo loop over POUNCE.

python -m benchmarks.scenarios
"""

import os
import time

import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)

from models import hot_rod
from pyomo_alp import explore


def cpu_seconds() -> float:
    """POUNCE runs in a child process."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def pounce_loop(weights: np.ndarray) -> np.ndarray:
    """One model with mutable weights. Each solve starts where the last one ended, as such a loop does."""
    m = hot_rod.build()
    pyo.TransformationFactory("alp.weighted_sum").apply_to(m)
    solver = pyo.SolverFactory("pounce")
    deviations = []
    for row in weights.tolist():
        m.fine_grain.weight, m.high_ferrite.weight, m.fine_pearlite.weight = row
        solved = pyo.check_optimal_termination(solver.solve(m))
        deviations.append(pyo.value(m.weighted_deviation) if solved else np.nan)
    return np.array(deviations)


def study(weights: np.ndarray, reuse: bool = True) -> np.ndarray:
    table = explore(hot_rod.build(), weights, reuse=reuse).table
    return table["Z"].where(table["status"] == "optimal").to_numpy()


def main() -> None:
    many = np.random.default_rng(0).dirichlet(np.ones(3), 3000)
    few = many[:300]
    study(few[:3])  # the imports
    pounce_loop(few[:3])
    runs = {
        "A Pyomo loop over POUNCE": (pounce_loop, few),
        "`explore`": (study, few),
        "`explore`, `reuse=False`": (lambda weights: study(weights, reuse=False), few),
        "`explore`, ten times as many": (study, many),
    }
    seconds, deviations = {}, {}
    for name, (run, weights) in runs.items():
        began = cpu_seconds()
        deviations[name] = run(weights)
        seconds[name] = cpu_seconds() - began

    lowest = np.fmin.reduce([z[: len(few)] for z in deviations.values()])
    print("| Run | Scenarios | Optimal | CPU seconds | ms a scenario | Of the first 300, above the lowest Z by 1e-4 |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, z in deviations.items():
        figures = f"{len(z)} | {np.isfinite(z).sum()} | {seconds[name]:.2f} | {1e3 * seconds[name] / len(z):.2f}"
        print(f"| {name} | {figures} | {np.sum(z[: len(few)] > lowest + 1e-4)} |")
    loop, ours, _, tenfold = seconds.values()
    print("\n| Ratio | Measured | Target |\n|---|--:|--:|")
    print(f"| `explore` over the loop | {ours / loop:.3f} | at most 0.1 |")
    print(f"| 3,000 scenarios over 300 | {tenfold / ours:.1f} | at most 11 |")


if __name__ == "__main__":
    main()
