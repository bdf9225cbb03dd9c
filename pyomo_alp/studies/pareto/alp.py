"""A front from scalarised solves: its anchors, a survey, the widest gaps in turn, and then even spacing."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from pyomo_alp.arrays import Floats, Ints
from pyomo_alp.studies.pareto.dominance import distances, extent, farthest, non_dominated, scaled, spread
from pyomo_alp.studies.pareto.feasible import feasible_point
from pyomo_alp.studies.pareto.scalarise import Scalariser, Task
from pyomo_alp.studies.pareto.scout import can_scout, scout
from pyomo_alp.studies.pareto.search import Search
from pyomo_alp.studies.pareto.space import Designs

_SURVEY_RAYS = 12  # for each objective after the first
_SCOUTINGS = 4
_SURPLUS = 3  # a surface gets this many designs for each that is kept, so that thinning leaves them even
_LISTED = 20_000  # so few designs are evaluated sooner than a front of them is solved for
_PROBES_A_POINT = 5  # bounds the work on a front with fewer designs than were asked for
_BESIDE = 0.03  # a probe that lands within this share of a gap from its end has found a break
_NARROWEST = 1e-4  # gap, as a share of the front's range
_LEAST_SLOPE = 1e-3


def find_front(search: Search, points: int) -> Designs:
    discrete = search.tradeoff.problem.discrete
    if uses := len(search.tradeoff.uses):
        search.require_budget(2 * (search.space.size + 1) * uses)
        feasible_point(search)
    elif discrete and (every := search.space.listed(_LISTED)) is not None:
        search.simulate(every)
        return search.best(points)
    solver = Scalariser(search)
    count = min(points, _SURVEY_RAYS) * (len(search.tradeoff.names) - 1)
    scouting = can_scout(search)
    leads = scout(search, count, 0.0, seeded=False) if scouting else search.front
    solver.find_anchors(leads)
    _follow(solver, leads)
    if not search.conflict:
        solver.scattered(2)  # shows whether an objective varies at all
        return search.best(1)
    if not (discrete and scouting):  # a discrete solve is slow, and looks at other branches by itself
        _survey(search, solver, count)
    curve = len(search.tradeoff.names) == 2
    breaks: set[bytes] = set()
    for _ in range(_SCOUTINGS):
        if curve:
            _fill_curve(search, solver, 2 * points if discrete else max(points // 2, 2 * count), breaks)
        else:
            _fill_surface(search, solver, _SURPLUS * points)
        if not (scouting and _follow(solver, scout(search, count, _spacing(search, breaks), seeded=True))):
            break
    return _respaced(search, solver, points, breaks) if curve and not discrete else search.best(points)


def _follow(solver: Scalariser, leads: Designs) -> bool:
    """Solve from each lead, and for the ends of the front that they may have moved. Says whether there were any."""
    if len(leads):
        solver.polish(leads, hold_discrete=True)
        solver.extend()
    return bool(len(leads))


def _spacing(search: Search, breaks: set[bytes]) -> float:
    """How far from its designs a point of the known front can be."""
    points = scaled(search.front.objectives)
    if points.shape[1] == 2:
        _, lengths, names = _ordered(search)
        return 0.6 * lengths[[name not in breaks for name in names]].max(initial=_NARROWEST)
    return 2 * float(np.quantile(KDTree(points).query(points, 2)[0][:, 1].clip(max=1), 0.9))


def _survey(search: Search, solver: Scalariser, count: int) -> None:
    """Parallel rays through the front's box, each from several starts, to meet the front's distant branches."""
    ideal, span = extent(search.front.objectives)
    size = len(span)
    if size == 2:
        along = qmc.Halton(1, scramble=False).random(count + 1)[1:]  # coarse to fine, in case the budget ends
        through = np.hstack([along, 1 - along])
    else:
        through = qmc.Halton(size, scramble=False).random(count + 1)[1:]
    for chunk in np.array_split(through, -(-count // 4)):
        front = search.front
        points = (front.objectives - ideal) / span
        tasks = []
        for point in chunk:
            nearest = front.x[(points - point).max(axis=1).argmin()]
            tasks += [Task(start, ideal + span * point, span) for start in (nearest, *solver.scattered(solver.extra))]
        solver.solve(tasks)


def _probes(solver: Scalariser, front: Designs, pairs: Ints) -> list[Task]:
    """The diagonal of the box between two designs leads to a design inside it, if there is one."""
    span = extent(front.objectives)[1]
    tasks = []
    for pair in pairs:
        ends = front[pair]
        sides = np.ptp(ends.objectives, axis=0) / span
        direction = np.maximum(sides, _LEAST_SLOPE * sides.max()) * span
        tasks += [Task(start, ends.objectives.mean(axis=0), direction) for start in solver.between(*ends.x)]
    return tasks


def _ordered(search: Search) -> tuple[Designs, Floats, list[bytes]]:
    """A front of two objectives from end to end, with the length of each gap and a name for it."""
    front = search.front[np.argsort(search.front.objectives[:, 0])]
    lengths = np.linalg.norm(np.diff(front.objectives, axis=0) / extent(front.objectives)[1], axis=1)
    return front, lengths, [front.objectives[k : k + 2].tobytes() for k in range(len(lengths))]


def _fill_curve(search: Search, solver: Scalariser, count: int, breaks: set[bytes]) -> None:
    """Halve the widest gaps until none is wider than `count` even ones would be. Adds to `breaks`."""
    allowance = _PROBES_A_POINT * count
    while allowance > 0:
        front, lengths, names = _ordered(search)
        lengths[[name in breaks for name in names]] = 0
        wide = max(1.5 * lengths.sum() / count, _NARROWEST, 0.6 * lengths.max(initial=0.0))
        if search.tradeoff.problem.discrete and 2 * len(front) < count:
            wide = max(_NARROWEST, 0.6 * lengths.max(initial=0.0))
        gaps = np.flatnonzero(lengths > wide)[:allowance]
        if not len(gaps):
            break
        unfilled = gaps
        if search.tradeoff.problem.discrete and can_scout(search) and not search.space.discrete.all():
            # A neighbour's discrete choices often serve, and a solve that keeps them is far quicker.
            probes = _probes(solver, front, np.vstack([np.c_[gaps, gaps + 1], np.c_[gaps + 1, gaps]]))
            solver.solve([task._replace(hold_discrete=True) for task in probes])
            unfilled = gaps[np.isin([names[gap].hex() for gap in gaps], [name.hex() for name in _ordered(search)[2]])]
        solver.solve(_probes(solver, front, np.c_[unfilled, unfilled + 1]))
        allowance -= len(gaps)
        after, after_lengths, after_names = _ordered(search)
        for gap in gaps:
            breaks.add(names[gap])
            if not (search.tradeoff.problem.discrete and search.space.discrete.all()):
                middle = front.objectives[gap : gap + 2, 0].mean()
                heir = int(np.searchsorted(after.objectives[:, 0], middle)) - 1
                if 0 <= heir < len(after_names) and abs(after_lengths[heir] / lengths[gap] - 1) < _BESIDE:
                    breaks.add(after_names[heir])


def _respaced(search: Search, solver: Scalariser, count: int, breaks: set[bytes]) -> Designs:
    """The ends of each piece of the front, and new designs at equal distances along the pieces."""
    front, lengths, names = _ordered(search)
    pieces = np.split(np.arange(len(front)), 1 + np.flatnonzero([name in breaks for name in names]))
    ends = np.unique([row for piece in pieces for row in piece[[0, -1]]])
    arcs = [np.r_[0, np.cumsum(lengths[piece[:-1]])] for piece in pieces]
    totals, steps = np.array([arc[-1] for arc in arcs]), np.ones(len(pieces))
    for _ in range(count - len(ends) if totals.any() else 0):
        steps[(totals / steps).argmax()] += 1
    span = extent(front.objectives)[1]
    tasks, second_tries, corners = [], [], []
    for piece, arc, number in zip(pieces, arcs, steps, strict=True):
        for place in np.interp(np.arange(1, number) * arc[-1] / number, arc, piece):
            left = min(int(place), piece[-1] - 1)
            share, pair = place - left, front[left : left + 2]
            target = (1 - share) * pair.objectives[0] + share * pair.objectives[1]
            normal = (np.ptp(pair.objectives, axis=0) / span)[::-1]
            direction = np.maximum(normal, _LEAST_SLOPE * normal.max()) * span
            corners.append(len(solver.between(*pair.x)) > 1)
            tasks.append(Task(pair.x[round(share)], target, direction))
            second_tries.append(Task(pair.x[1 - round(share)], target, direction))
    placed = solver.solve(tasks)
    if tasks:  # a start on the wrong side of a corner stays there
        misses = np.linalg.norm((placed.objectives - [task.through for task in tasks]) / span, axis=1)
        again = np.array(corners) | ~(placed.feasible & (misses < 0.25 * (totals / steps).max()))
        placed += solver.solve([task for task, missed in zip(second_tries, again, strict=True) if missed])
    return _on_front(search.front, front[ends] + placed[placed.feasible], count)


def _on_front(front: Designs, wanted: Designs, count: int) -> Designs:
    """The designs of the front that were wanted, thinned or topped up to `count`."""
    span = extent(front.objectives)[1]
    points = front.objectives / span
    apart = distances(wanted.objectives / span, points)
    rows = np.unique(np.r_[apart.argmin(axis=1)[apart.min(axis=1) < _NARROWEST], points.argmin(axis=0)])
    rows = np.r_[rows, farthest(points, points[rows], count - len(rows), _NARROWEST)]
    chosen = front[rows[non_dominated(front.objectives[rows])]]
    return chosen[spread(chosen.objectives, count)]


def _fill_surface(search: Search, solver: Scalariser, count: int) -> None:
    """Probe between neighbours, where that is farthest from every design and from every earlier probe."""
    size = len(search.tradeoff.names)
    probed = np.zeros((0, size))
    while 1 < len(search.front) < count and len(probed) < _PROBES_A_POINT * count / 2:
        front = search.front
        span = extent(front.objectives)[1]
        points = front.objectives / span
        neighbours = KDTree(points).query(points, min(5 * size, len(points)))[1][:, 1:]
        pairs = np.c_[np.repeat(np.arange(len(points)), neighbours.shape[1]), neighbours.ravel()]
        middles, taken = points[pairs].mean(axis=1), np.vstack([points, probed / span])
        widest = KDTree(taken).query(middles)[0].max()
        chosen = farthest(middles, taken, count - len(front), max(0.7 * widest, _NARROWEST))
        if not len(chosen):
            break
        probed = np.vstack([probed, middles[chosen] * span])
        solver.solve(_probes(solver, front, pairs[chosen]))
