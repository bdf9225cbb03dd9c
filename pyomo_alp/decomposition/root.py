"""The work before any branching: a first design, the factorable form, and a box that is as small as can be proven."""

from __future__ import annotations

import math
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

import numpy as np

from pyomo_alp.arrays import Floats
from pyomo_alp.decomposition.incumbent import Incumbent
from pyomo_alp.decomposition.spatial.factoring import factorable_form
from pyomo_alp.decomposition.spatial.form import Form
from pyomo_alp.decomposition.spatial.intervals import Interval
from pyomo_alp.decomposition.spatial.propagation import Propagator
from pyomo_alp.decomposition.spatial.relaxation import Relaxation, tightened
from pyomo_alp.errors import ModelError
from pyomo_alp.problem.problem import Problem
from pyomo_alp.run import Run

TIGHTENING_ROUNDS = 4
WORTH_A_ROUND = 0.8  # of the mean width
MOST_TIGHTENED = 60
MOST_NAMED = 8


@dataclass(frozen=True)
class Root:
    """Every feasible point that beats the incumbent lies in `box`, and within the bounds of `problem`."""

    problem: Problem
    form: Form
    box: Interval
    bound: float = -math.inf


def propagated(form: Form, cutoff: float = math.inf, box: Interval | None = None) -> Interval | None:
    lower, upper = box or (form.lower, form.upper)
    upper = upper.copy()
    upper[form.objective] = min(upper[form.objective], cutoff)
    return Propagator(form, np.zeros(form.size)).narrowed(lower, upper, math.inf, 30 + 2 * form.depth)


def factored(problem: Problem, kept: Set[int], cutoff: float = math.inf, x: Floats | None = None) -> Root | None:
    """None if no point is left. The form is built again while propagation finds new signs, which allow a better one."""
    logarithmic: frozenset[int] = frozenset()
    for _ in range(4):
        form = factorable_form(problem, logarithmic, x, kept=kept)
        if (box := propagated(form, cutoff)) is None:
            return None
        narrow = within(problem, box, kept)
        settled = form.logarithmic <= logarithmic and np.array_equal(_signs(narrow), _signs(problem))
        problem, logarithmic = narrow, logarithmic | form.logarithmic
        if settled:
            break
    return Root(problem, form, box)


def within(problem: Problem, box: Interval, kept: Set[int]) -> Problem:
    lower, upper = box[0][: problem.n_columns].copy(), box[1][: problem.n_columns].copy()
    substituted = np.setdiff1d(problem.inner.column, list(kept)).astype(int)
    lower[substituted], upper[substituted] = problem.lower[substituted], problem.upper[substituted]
    return replace(problem, lower=lower, upper=upper)


def bounded(root: Root, incumbent: Incumbent, run: Run) -> Root | None:
    """The root with the bound of its linear relaxation, whose answer is also tried as a start."""
    cost = np.zeros(root.form.size)
    cost[root.form.objective] = 1.0
    relaxation, hints = Relaxation(root.form, cost, run), _hints(root, incumbent)
    tolerance = incumbent.allowance or 1e-3
    leaf = relaxation.solved(relaxation.root(*root.box), incumbent.cutoff, incumbent.threshold, tolerance, hints)
    if leaf is None:
        return None
    if leaf.point is not None and leaf.bound < incumbent.threshold:
        incumbent.search_from(root.form.variables(leaf.point))
    return replace(root, box=(leaf.lower, leaf.upper), bound=max(leaf.bound, root.bound))


def shrunk(root: Root, columns: Sequence[int], kept: Set[int], incumbent: Incumbent, run: Run) -> Root | None:
    """Minimise and maximise `columns` over the relaxation and the incumbent's cut, for as long as that pays."""
    form, box = root.form, propagated(root.form, incumbent.cutoff, root.box)
    logarithm = dict(zip(*form.hidden.tolist(), strict=True))
    columns = [logarithm.get(j, j) for j in columns][:MOST_TIGHTENED]
    for _ in range(TIGHTENING_ROUNDS if columns else 0):
        if box is None:
            return None
        before = (box[1] - box[0])[columns]
        box = tightened(form, box, columns, _hints(root, incumbent), run)
        if box is None or (box := propagated(form, incumbent.cutoff, box)) is None:
            return None
        if np.fmin((box[1] - box[0])[columns] / before, 1.0).mean() > WORTH_A_ROUND:
            break
    return None if box is None else replace(root, problem=within(root.problem, box, kept), box=box)


def endless_arguments(root: Root) -> list[int]:
    columns = root.form.nonconvex_arguments()
    return columns[np.isinf(root.box[1] - root.box[0])[columns]].tolist()


def refuse_unbounded(root: Root) -> None:
    lower, upper = root.box
    under = sorted({j for column in endless_arguments(root) for j in root.form.variables_under(column)})
    endless = [j for j in under if math.isinf(upper[j] - lower[j])]
    if named := [j for j in endless if j not in root.problem.inner.column]:
        names = ", ".join(root.problem.column_names[j] for j in named[:MOST_NAMED])
        more = f" and {len(named) - MOST_NAMED} more" if len(named) > MOST_NAMED else ""
        raise ModelError(
            f"method='global' needs finite bounds on the variables of nonconvex terms, and the constraints imply none "
            f"for {names}{more}. Give each a lower and an upper bound."
        )


def _hints(root: Root, incumbent: Incumbent) -> list[Floats]:
    return [root.form.lifted(incumbent.best.x)] if incumbent.best.x is not None and incumbent.best.feasible else []


def _signs(problem: Problem) -> Floats:
    return np.maximum(np.sign(problem.lower), -1)
