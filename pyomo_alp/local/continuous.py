"""A local solve of one level: the ALP loop, and what is tried when it does not end at an optimum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_alp.arrays import Floats
from pyomo_alp.local.attempt import Attempt
from pyomo_alp.local.conflict import crossed_limits, linear_conflict
from pyomo_alp.local.domains import toward_domain, with_domains
from pyomo_alp.local.effort import Effort
from pyomo_alp.local.linear import solve_linear
from pyomo_alp.local.nlp import Nlp, Point
from pyomo_alp.local.pattern_search import feasible_start
from pyomo_alp.local.presets import PRESETS, Preset
from pyomo_alp.local.scatter import scattered_point
from pyomo_alp.local.smoothing import WIDTHS, has_kinks, rounded
from pyomo_alp.local.start import starting_point
from pyomo_alp.problem.problem import Problem
from pyomo_alp.run import Run
from pyomo_alp.solution import Solution, Status

# With more movable variables than this, or more rows, the interior method goes first.
LARGE_COLUMNS, LARGE_ROWS = 150, 600
# The iterations that the loop gets before anything else is tried, and that a restart gets.
_PATIENCE, _RESTART_PATIENCE = 200, 100
_RESTARTS = 20
# How far inside the functions' domains a start is sought, round by round, and how near their edge a solve goes.
_START_MARGINS, _DOMAIN_MARGIN = (1e-1, 1e-2, 1e-4, 1e-6), 1e-14
# Restarts end once this many in a row have come to the same violation, or on a model that is large or calls black boxes.
_SAME_ENDS, _DEAR_RESTARTS = 8, 2


def solve_continuous(problem: Problem, run: Run, preset: Preset | None = None, persist: bool = True) -> Solution:
    """Ignores integrality. Without `persist` it makes one attempt, as suits a node of a search."""
    preset = preset or PRESETS.get(run.options.method, PRESETS["adaptive"])
    with np.errstate(all="ignore"):
        if crossed := crossed_limits(problem):
            return crossed
        problem.functions.evaluator.forget()
        smooth = problem
        if preset.trust_region and not problem.functions.evaluator.smooth:
            from pyomo_alp.problem.kinks import epigraph

            smooth = epigraph(problem)
        found = _Solve(Attempt(Nlp(smooth), preset, run)).solution(persist)
        return found if smooth is problem else _judged_on(found, problem)


class _Solve:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self._nlp, self._run, self._problem = attempt.nlp, attempt.run, attempt.nlp.problem
        self._large = np.count_nonzero(self._nlp.movable) > LARGE_COLUMNS or self._nlp.m > LARGE_ROWS

    def solution(self, persist: bool) -> Solution:
        nlp, run, problem = self._nlp, self._run, self._problem
        self._start = starting_point(problem)
        point = nlp.at(self._start) or self._into_domain()
        if point is None:
            return _undefined(nlp, self._start)
        self._start = point.x
        self._effort = effort = Effort(problem, run, self._attempt.at(point, Status.ITERATION_LIMIT))
        try:
            linear = not nlp.evaluator.nonlinear_columns.any() and not problem.functions.calls
            if linear and effort.iterations_left and (found := solve_linear(nlp, run)):
                return found
            if linear and self._large:
                self._prove_infeasible()
            if not self._attempt.preset.trust_region:
                self._loop(feasible_start(nlp, point, run).x, effort.iterations_left)
                remedies = [self._prove_infeasible, self._restart, self._least_violation]
            else:
                if self._large and self._attempt.preset.newton:
                    effort.offer(self._interior(point.x))
                else:
                    self._loop(point.x, _PATIENCE)
                remedies = [self._prove_infeasible, self._aim_inside, self._round_kinks, self._follow_domains]
                remedies += [self._other_method, self._restart, self._resume, self._least_violation]
            for remedy in remedies if persist else []:
                if not effort.over:
                    remedy()
        except KeyboardInterrupt:
            effort.count(self._attempt.at(point, Status.INTERRUPTED))
        found = effort.result()
        if found.status not in (Status.OPTIMAL, Status.UNBOUNDED) and nlp.evaluator.failure:
            return replace(found, message=f"{found.message} {nlp.evaluator.failure}")
        return found

    def _into_domain(self) -> Point | None:
        """Solve for a start at which every function is defined, working outwards through nested ones."""
        x = self._start
        for margin in _START_MARGINS:
            entry = toward_domain(self._problem, x, margin)
            nlp = entry and Nlp(entry)
            if nlp is None or (point := nlp.at(x)) is None:
                return None
            found = Attempt(nlp, PRESETS["adaptive"], self._run.nested()).solve_from(point, _RESTART_PATIENCE)
            x = x if found.x is None else found.x
            if point := self._nlp.at(x):
                return point
        return None

    def _loop(self, x: Floats | None, most: int) -> Solution | None:
        point = None if x is None else self._nlp.at(x)
        if point is None or self._effort.best.x is None:
            return None
        found = self._attempt.solve_from(point, min(most, self._effort.iterations_left))
        self._effort.offer(found)
        return found

    def _interior(self, x: Floats) -> Solution:
        from pyomo_alp.local.interior import solve_interior

        most = self._effort.iterations_left if self._large else min(self._effort.iterations_left, 2 * _PATIENCE)
        run = replace(self._run, options=replace(self._run.options, max_iter=most))
        return solve_interior(replace(self._problem, start=x), run)

    def _reformulated(self, problem: Problem, x: Floats | None) -> Solution | None:
        """An attempt at another form of the problem. Its work counts, but its point is not yet on offer."""
        attempt = replace(self._attempt, nlp=Nlp(problem))
        point = None if x is None or self._effort.over else attempt.nlp.at(np.clip(x, problem.lower, problem.upper))
        if point is None:
            return None
        found = attempt.solve_from(point, min(_PATIENCE, self._effort.iterations_left))
        self._effort.count(found)
        return replace(found, history=(), iterations=0)

    def _prove_infeasible(self) -> None:
        if not self._effort.best.feasible and (proven := linear_conflict(self._problem, self._run)):
            self._effort.offer(proven)

    def _other_method(self) -> None:
        """The loop and the interior method fail on different models, and each can finish what the other began."""
        if not self._attempt.preset.newton or self._problem.functions.calls:
            return
        effort = self._effort
        if self._large:
            self._loop(effort.best.x, _RESTART_PATIENCE)
            return
        found = self._interior(self._start)
        effort.count(found)
        finished = None if effort.over else self._loop(found.x, _RESTART_PATIENCE)
        # The loop's test of optimality is the sharper one, but at a cusp only the interior method's can be met.
        if (
            not effort.over
            and found.status is Status.OPTIMAL
            and finished
            and finished.status is not Status.ITERATION_LIMIT
        ):
            if not _clearly_better(effort.best, found):
                effort.offer(replace(found, history=(), iterations=0))

    def _round_kinks(self) -> None:
        """Follow the minimum of ever narrower roundings. The last one's is optimal if the true functions agree."""
        found: Solution | None = self._effort.best
        for width in WIDTHS if has_kinks(self._problem) else ():
            if found is None or found.x is None:
                return
            # Exactly on a kink, an Expr_if cannot tell a maximum from a minimum.
            aside = 1e-3 * width * np.linspace(1.0, 2.0, self._nlp.n)
            found = self._reformulated(rounded(self._problem, width), found.x + aside)
        if found is not None and found is not self._effort.best:
            true = _judged_on(found, self._problem)
            if true.feasible and abs(true.objective - found.objective) <= 1e-6 * max(1.0, abs(true.objective)):
                self._effort.offer(true)

    def _follow_domains(self) -> None:
        """Stuck against the edge of a function's domain, which no row or bound told of."""
        wider = with_domains(self._problem, _DOMAIN_MARGIN)
        found = None if wider is self._problem else self._reformulated(wider, self._effort.best.x)
        if found is not None and found.feasible and found.x is not None:
            # A function that falls without limit at the edge, as a logarithm does, has no minimum there.
            inside = self._reformulated(with_domains(self._problem, 100 * _DOMAIN_MARGIN), found.x)
            if inside and abs(inside.objective - found.objective) <= 1e-4 * max(1.0, abs(found.objective)):
                self._effort.offer(_judged_on(found, self._problem))

    def _aim_inside(self) -> None:
        """Where a row's terms are so large that rounding alone violates it, aim a little inside its limits."""
        best, problem = self._effort.best, self._problem
        if best.status is not Status.FAILED or best.feasible or best.values is None:
            return
        excess = np.maximum(np.maximum(problem.row_lower - best.values, best.values - problem.row_upper), 0.0)
        margin = np.minimum(100.0 * excess, 0.5 * (problem.row_upper - problem.row_lower))
        inner = replace(problem, row_lower=problem.row_lower + margin, row_upper=problem.row_upper - margin)
        if (found := self._reformulated(inner, best.x)) is not None:
            self._effort.offer(_judged_on(found, problem))

    def _restart(self) -> None:
        """Stuck infeasible: try from elsewhere."""
        effort, problem = self._effort, self._problem
        same, last = 0, effort.best.violation
        for number in range(_DEAR_RESTARTS if self._large or problem.functions.calls else _RESTARTS):
            if effort.over or effort.best.feasible or same >= _SAME_ENDS:
                return
            x = scattered_point(problem.lower, problem.upper, self._start, self._run.options.seed, number)
            if self._large and self._attempt.preset.newton:
                found: Solution | None = self._interior(x)
                effort.offer(found)
            else:
                found = self._loop(x, _RESTART_PATIENCE if self._attempt.preset.newton else effort.iterations_left)
            if found is not None:
                same = same + 1 if abs(found.violation - last) <= 1e-4 * last else 0
                last = found.violation

    def _resume(self) -> None:
        """The loop was only slow, so it gets all the iterations that are left."""
        if self._effort.best.status is Status.ITERATION_LIMIT:
            self._loop(self._effort.best.x, self._effort.iterations_left)

    def _least_violation(self) -> None:
        """The loop weighs each row by its slopes. What is reported is least violating in the model's own units."""
        best = self._effort.best
        if best.status is not Status.INFEASIBLE or best.x is None or self._large:
            return
        found = self._attempt.least_violating(best.x, min(_RESTART_PATIENCE, self._effort.iterations_left))
        if found.feasible:
            self._effort.count(found)
            self._loop(found.x, self._effort.iterations_left)
        else:
            self._effort.offer(found)


def _clearly_better(one: Solution, other: Solution) -> bool:
    return one.feasible and one.objective < other.objective - 1e-6 * max(1.0, abs(other.objective))


def _undefined(nlp: Nlp, x: Floats) -> Solution:
    problem = nlp.problem
    values = problem.complete(x)[1]
    used = np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper) | (problem.row_cost != 0)
    rows = np.setdiff1d((used & ~np.isfinite(values)).nonzero()[0], problem.inner.row)
    message = "The model is undefined at the start and at every point tried near it. Give the variables other values."
    return Solution(
        Status.FAILED,
        f"{message} {nlp.evaluator.failure}".strip(),
        np.nan_to_num(x),
        values,
        conflict_rows=tuple(rows.tolist()),
    )


def _judged_on(found: Solution, problem: Problem) -> Solution:
    """The solution of a reformulation, which may have further rows and columns, in terms of the problem itself."""
    if found.x is None:
        return found
    m, n = problem.n_rows, problem.n_columns
    x, values = problem.complete(found.x[:n])
    found = replace(
        found,
        x=x,
        values=values,
        objective=problem.objective(x, values),
        violation=problem.violation(x, values),
        duals=None if found.duals is None else found.duals[:m],
        reduced_costs=None if found.reduced_costs is None else found.reduced_costs[:n],
        conflict_rows=tuple(row for row in found.conflict_rows if row < m),
        conflict_columns=tuple(column for column in found.conflict_columns if column < n),
    )
    if found.status is Status.OPTIMAL and not found.feasible:
        return replace(found, status=Status.FAILED, message="Rounding leaves a row outside its limits.")
    return found
