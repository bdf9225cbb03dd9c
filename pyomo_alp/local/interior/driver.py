"""The interior-point loop: follow the central path, restore feasibility where it is lost, and say how it ended."""

from __future__ import annotations


import numpy as np

from pyomo_alp.arrays import Floats
from pyomo_alp.local.interior.barrier import Barrier
from pyomo_alp.local.interior.iterate import Iterate, largest
from pyomo_alp.local.interior.newton import NewtonSystem
from pyomo_alp.local.interior.path import Path
from pyomo_alp.local.interior.program import PUSH, Point, Slopes
from pyomo_alp.local.interior.record import LimitReached, Record, with_conflict, with_duals, with_runaways
from pyomo_alp.local.interior.restoration import Restoration
from pyomo_alp.local.interior.scaled import ScaledProgram
from pyomo_alp.local.start import starting_point
from pyomo_alp.problem.problem import Problem
from pyomo_alp.run import Run
from pyomo_alp.solution import Solution, Status

DIVERGED = 1e20
LARGEST_ESTIMATE = 1e3  # a least-squares estimate of the multipliers above this is worse than none
PATIENCE = 4  # iterations within the overall tolerance in which the strict residual fails to halve
ROUNDING_ALLOWANCE = 100.0  # times tol: the residual that still counts where no step can lower it
RESTORED = 0.9  # restoration must bring the infeasibility down to this share
RETRIES = 5  # of a path on which no step is found


def solve_interior(problem: Problem, run: Run) -> Solution:
    """A local solve of one level that ignores integrality. No lower limit may lie above its upper limit."""
    with np.errstate(all="ignore"):
        start = starting_point(problem)
        record = Record(problem, run, start)
        try:
            program = ScaledProgram(problem, start, run.options.tol)
            first = _first(program)
            if first is None:
                message = "The functions or their derivatives are undefined at the start. Give other values."
                return record.ended(record.best(), Status.FAILED, message)
            return _Search(program, record, run.options.tol, *first).solve()
        except LimitReached as limit:
            return record.ended(record.best(), limit.status)
        except KeyboardInterrupt:
            return record.ended(record.best(), Status.INTERRUPTED)


def _first(program: ScaledProgram) -> tuple[Point, Slopes] | None:
    """Near the start, inside the bounds and where there are derivatives: a norm has none at 0."""
    random = np.random.default_rng(0)
    for push, spread in ((PUSH, 0.0), (1e-6, 0.0), (PUSH, 1e-4), (1e-6, 1e-4), (PUSH, 1e-2), (1e-6, -1e-4)):
        shift = spread * random.random(len(program.first)) * np.maximum(1.0, np.abs(program.first))
        point = program.point_near(program.first + shift, push)
        if point is not None and (slopes := program.slopes(point)) is not None:
            return point, slopes
    return None


class _Search:
    def __init__(self, program: ScaledProgram, record: Record, tol: float, point: Point, slopes: Slopes) -> None:
        self.program, self.record, self.tol = program, record, tol
        self.system = NewtonSystem(program.layout)
        z = np.ones(len(program.layout.bounds))
        self.path = Path(self._estimated(point, slopes, z), self.system, Barrier(tol, adaptive=len(z) > 0))
        self._nearest: Iterate | None = None  # the feasible iterate with the least residual
        self._waited = self._retries = 0

    def solve(self) -> Solution:
        step = "start"
        while True:
            iterate = self.path.iterate
            seen = self.record.add(iterate.point, step, iterate.residual.overall, self.path.move)
            if self._converged(iterate):
                return self._settled()
            if seen.objective < -DIVERGED or largest(iterate.point.x) > DIVERGED:
                return self._diverged()
            self.record.check_limits()
            step = "interior"
            while not self._advance():
                if self._acceptable() or self._retries >= RETRIES:
                    return self._settled()
                if largest(self.path.iterate.point.residuals) > self.tol / 100:
                    if ending := self._restore():
                        return ending
                    step = "restored"
                    break
                self._retries += 1
                self._refresh()

    def _advance(self) -> bool:
        path = self.path
        if path.tiny_steps > 2 and path.barrier.mu <= path.barrier.floor(path.iterate):
            return False
        if path.advance():
            return True
        if not path.barrier.free:
            return False
        path.barrier.hold(path.iterate)
        path.filter.clear()
        return path.advance()

    def _refresh(self) -> None:
        """Stuck at a feasible point: forget the filter and the multipliers, and take a smaller μ."""
        iterate, barrier = self.path.iterate, self.path.barrier
        barrier.mu = max(barrier.floor(iterate), barrier.mu / 10)
        self.path = Path(self._estimated(iterate.point, iterate.slopes, iterate.z), self.system, barrier)

    def _estimated(self, point: Point, slopes: Slopes, z: Floats) -> Iterate:
        """The iterate whose row multipliers leave the least dual residual."""
        layout = self.program.layout
        iterate = Iterate(self.program, point, slopes, np.zeros(layout.rows), z)
        if not layout.rows or not iterate.stationarity.any():
            return iterate
        self.system.load(np.zeros(len(layout.hessian_row)), slopes.jacobian.value, np.ones(len(point.x)))
        if self.system.factorise(0.0, 1e-10) != 0:
            return iterate
        y = self.system.solve(iterate.stationarity, np.zeros(layout.rows))[1]
        return Iterate(self.program, point, slopes, y, z) if largest(y) <= LARGEST_ESTIMATE else iterate

    def _converged(self, iterate: Iterate) -> bool:
        """The strict test, or the overall one once the strict residual has stopped falling."""
        residual, nearest = iterate.residual, self._nearest
        if not residual.overall <= ROUNDING_ALLOWANCE * self.tol:
            self._waited = 0
            return False
        self._waited = 0 if nearest is None or residual.strict < nearest.residual.strict / 2 else self._waited + 1
        closer = nearest is None or self._order(iterate) < self._order(nearest)
        if closer and self.record.completed(iterate.point.model_x).feasible:
            self._nearest = nearest = iterate
        if nearest is None:
            return False
        patience = PATIENCE if nearest.residual.overall <= self.tol else 4 * PATIENCE
        return nearest.residual.strict <= self.tol or self._waited >= patience

    def _order(self, iterate: Iterate) -> tuple[float, float]:
        return max(iterate.residual.overall, self.tol), iterate.residual.strict

    def _acceptable(self) -> bool:
        return self._nearest is not None

    def _settled(self) -> Solution:
        record, nearest = self.record, self._nearest
        if nearest is None:
            found = record.best(self.path.iterate.point.model_x)
            return record.ended(found, Status.FEASIBLE if found.feasible else Status.FAILED)
        found, residual = record.completed(nearest.point.model_x), nearest.residual.overall
        note = f"A local optimum was found. No step brought the KKT residual below {residual:.1e}."
        return record.ended(with_duals(found, self.program, nearest), Status.OPTIMAL, note * (residual > self.tol))

    def _diverged(self) -> Solution:
        found = self.record.best(self.path.iterate.point.model_x)
        return self.record.ended(with_runaways(found, self.program.problem), Status.UNBOUNDED)

    def _restore(self) -> Solution | None:
        """Find a less infeasible point that the filter admits, or else end the run."""
        main, restoration = self.path, Restoration(self.program)
        left = main.iterate
        main.filter.add(main.pair(left.point))
        path = restoration.path(left, main.barrier.mu, self.system, self.tol)
        failures = 0
        while True:
            moved = path.tiny_steps <= 2 and path.advance()
            point = restoration.original_point(path.iterate.point)
            assert point is not None
            if (
                moved
                and point.infeasibility <= RESTORED * left.point.infeasibility
                and main.filter.admits(main.pair(point))
            ):
                break
            residual = path.iterate.residual.overall
            self.record.add(point, "restoration", residual, path.move)
            self.record.check_limits()
            failures += not moved
            if residual <= self.tol or failures > RETRIES or (not moved and residual <= ROUNDING_ALLOWANCE * self.tol):
                if largest(point.residuals) <= ROUNDING_ALLOWANCE * self.tol:
                    main.filter.clear()
                    self._retries += 1
                    break
                found = self.record.best(point.model_x)
                if found.feasible or residual > ROUNDING_ALLOWANCE * self.tol:
                    return self._settled()
                return self.record.ended(with_conflict(found, self.program, path.iterate), Status.INFEASIBLE)
            if not moved:
                path = restoration.path(self._returned(point, left), path.barrier.mu, self.system, self.tol)
        main.iterate, main.tiny_steps = self._returned(point, left), 0
        return None

    def _returned(self, point: Point, left: Iterate) -> Iterate:
        """The iterate at a restored point. Its bound multipliers are those of the central path, within reason."""
        slopes = self.program.slopes(point)
        assert slopes is not None
        z = np.minimum(self.path.barrier.mu / self.program.layout.bounds.gaps(point.x), LARGEST_ESTIMATE)
        return self._estimated(point, slopes, z)
