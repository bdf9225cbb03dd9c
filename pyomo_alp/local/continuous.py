"""A local solve of one level: the ALP loop, and what is tried when it does not end at an optimum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_alp.local.attempt import Attempt
from pyomo_alp.local.conflict import crossed_limits, linear_conflict
from pyomo_alp.local.nlp import Nlp
from pyomo_alp.local.pattern_search import feasible_start
from pyomo_alp.local.presets import PRESETS, Preset
from pyomo_alp.local.scatter import scattered_point
from pyomo_alp.local.start import starting_point
from pyomo_alp.problem.problem import Problem
from pyomo_alp.run import Run
from pyomo_alp.solution import Solution, Status


def solve_continuous(problem: Problem, run: Run, preset: Preset | None = None, persist: bool = True) -> Solution:
    preset = preset or PRESETS.get(run.options.method, PRESETS["adaptive"])
    with np.errstate(all="ignore"):
        if crossed := crossed_limits(problem):
            return crossed
        nlp = Nlp(problem)
        attempt = Attempt(nlp, preset, run)
        x = starting_point(problem)
        point = nlp.at(x)
        if point is None:
            return Solution(Status.FAILED, "undefined", x, problem.complete(x)[1])
        if not preset.trust_region:
            point = feasible_start(nlp, point, run)
        found = attempt.solve_from(point, run.options.max_iter)
        if found.status is Status.INFEASIBLE and persist:
            if proven := linear_conflict(problem, run):
                return proven
            for number in range(10):
                point = nlp.at(scattered_point(problem.lower, problem.upper, x, run.options.seed, number))
                if point is not None:
                    other = attempt.solve_from(point, run.options.max_iter)
                    if other.rank < found.rank:
                        found = replace(other)
                    if found.feasible:
                        break
        return found
