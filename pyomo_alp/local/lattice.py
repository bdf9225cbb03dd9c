"""MOTRAN's search over catalogue sizes, and its further stages, as far as its supplement describes them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from pyomo_alp.arrays import Floats, Ints
from pyomo_alp.local.continuous import solve_continuous
from pyomo_alp.local.discrete.frame import conducted, root_relaxation
from pyomo_alp.local.discrete.moves import descend, differs, sweep
from pyomo_alp.local.discrete.search import Search
from pyomo_alp.local.discrete.tree import Tree
from pyomo_alp.problem.problem import Problem
from pyomo_alp.run import Run
from pyomo_alp.solution import Solution, Status

_PATIENCE = 20
_RESCUE_NODES = 200


def solve_lattice(problem: Problem, run: Run) -> Solution:
    """Round the continuous optimum, repair it, and take single and paired moves until none helps."""
    if not problem.discrete:
        return solve_continuous(problem, run)
    search = Search(problem, run)
    found = conducted(search, _from_the_relaxation)
    archive = sorted((design for design in search.designs.values() if design.feasible), key=lambda d: d.objective)
    stages = Stages(problem, replace(run.nested(), deadline=math.inf), tuple(archive))
    return replace(found, details={**found.details, "lattice": stages})


def _from_the_relaxation(search: Search) -> None:
    root = root_relaxation(search)
    assert root.x is not None
    rounded = search.design(root.x)
    if rounded.x is None:  # the linear rows rule it out, whatever the continuous variables do
        rounded = search.evaluate(search.snapped(root.x))
    _last(descend(search, rounded, _PATIENCE), rounded)
    if not search.best.feasible:
        for _ in islice(Tree(search).explore(search.box, root.x), _RESCUE_NODES + len(search.grid)):
            if search.best.feasible:
                break
    _settle(search)


def _settle(search: Search) -> None:
    """Walk on from the best design until neither the slopes nor a trial of every single move finds a better."""
    design = None
    while design is None or search.best.rank < design.rank:
        design = _last(descend(search, search.best, _PATIENCE), search.best)
        _last(sweep(search, design), design)


def _from_a_design(search: Search, x: Floats) -> None:
    if search.design(x).x is None:
        search.evaluate(x)
    _settle(search)


def _last(walk: Iterator[Solution], start: Solution) -> Solution:
    return next(iter(deque(walk, maxlen=1)), start)


@dataclass(frozen=True, repr=False)
class Stages:
    """What can be asked after a search. Nothing is computed until it is."""

    problem: Problem
    run: Run
    archive: tuple[Solution, ...]  # the feasible designs that the search met, the best first

    def distinct(self, best: Solution, count: int, apart: int | None) -> list[Solution]:
        """`best` and up to `count - 1` more good designs, any two of which differ in `apart` discrete variables."""
        search = Search(self.problem, self.run)
        columns = search.grid.columns
        apart = apart or math.ceil(len(columns) / 10)
        chosen = [best]

        def plan(search: Search) -> None:
            while len(chosen) < count:
                rivals = [design.x[columns] for design in chosen if design.x is not None]
                walked = _last(descend(search, best, _PATIENCE, rivals, apart), best)
                met = [walked, *self.archive, *search.designs.values()]
                fit = [d for d in met if d.feasible and d.x is not None and differs(d.x[columns], rivals, apart)]
                if not fit:
                    return
                chosen.append(min(fit, key=lambda design: design.objective))

        conducted(search, plan)
        return chosen

    def relaxed(self, x: Floats, rows: Ints, tolerances: Sequence[float]) -> Iterator[Solution]:
        """Stage 3: the best design near x for each tolerance on the normalised violation of `rows`, in rising order."""
        problem = self.problem
        for tolerance in tolerances:
            lower, upper = problem.row_lower.copy(), problem.row_upper.copy()
            for limits, sign in ((lower, -1.0), (upper, 1.0)):
                limited = rows[np.isfinite(limits[rows])]
                limits[limited] += sign * tolerance * np.maximum(1.0, np.abs(limits[limited]))
            search = Search(replace(problem, row_lower=lower, row_upper=upper, start=x), self.run)
            found = conducted(search, partial(_from_a_design, x=x))
            if found.feasible and found.x is not None:
                x = found.x
                yield replace(found, details={"relaxation": tolerance})
            if found.status is Status.INTERRUPTED:
                return
