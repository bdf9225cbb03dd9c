"""Starts on branches of the front that local solves have missed."""

from __future__ import annotations

import numpy as np

from pyomo_alp.studies.pareto.dominance import distances, extent, farthest, non_dominated, spread
from pyomo_alp.studies.pareto.evolution import POPULATION, Evolution
from pyomo_alp.studies.pareto.feasible import feasible_cloud
from pyomo_alp.studies.pareto.search import Search
from pyomo_alp.studies.pareto.space import Designs

_MOST_COLUMNS, _MOST_ROWS = 100, 200  # the repair of a population is dense
_GENERATIONS = 24
_SAMPLES_A_VARIABLE, _SAMPLES_SHARE = 25, 0.1  # the latter of the budget
_BETTER = 1e-3  # as a share of the front's range, in every objective


def can_scout(search: Search) -> bool:
    problem = search.tradeoff.problem
    if search.settings.starts == 1 or not (problem.functions.groups or problem.functions.calls):
        return False
    small = problem.n_columns <= _MOST_COLUMNS and problem.n_rows <= _MOST_ROWS
    return small and search.space.size > 0 and bool(np.isfinite(search.space.width).all())


def scout(search: Search, count: int, apart: float, seeded: bool) -> Designs:
    """Up to `count` designs that beat a design of the front, or are more than `apart` from all and beaten by none.

    They come from a short evolution, which costs little since a whole population is evaluated at once, or from a
    sample of simulations. Unless `seeded` with the front, nothing draws them to the branches that are known.
    """
    space, front = search.space, search.front
    known = space.unit(search.best(POPULATION).x)[: POPULATION * seeded]
    units = np.vstack([known, *(feasible_cloud(space, known, search.random) for _ in range(4))])
    if uses := len(search.tradeoff.uses):
        calls = min(_SAMPLES_A_VARIABLE * space.size, _SAMPLES_SHARE * search.ledger.budget / uses)
        met = search.simulate(space.values(units[farthest(units, known, int(calls))]))
    else:
        met = Evolution(space, search.random).run(units, _GENERATIONS)[1]
    met = met[met.feasible]
    met = met[non_dominated(met.objectives)]
    if not len(met) or not len(front):
        return met[spread(met.objectives, count)]
    span = extent(np.vstack([front.objectives, met.objectives]))[1]
    theirs, ours = met.objectives / span, front.objectives / span
    lead = ours - theirs[:, None]
    beaten, beats = lead.max(axis=2).min(axis=1) <= 0, lead.min(axis=2).max(axis=1) > _BETTER
    news = np.flatnonzero(beats | (~beaten & (distances(theirs, ours).min(axis=1) > apart)))
    return met[news[farthest(theirs[news], ours, count)]]
