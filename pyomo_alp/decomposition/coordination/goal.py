"""Goal coordination, the dual-feasible method: the links are cut, and the second level prices the imbalance.

Each subsystem chooses its own copies p of the coordinating variables z, and pays λ(p - z) + ρ/2 (p - z)² for them.
The square is the augmented term, without which no price balances the links across a duality gap. The second level
chooses z within the coupling rows, and raises λ by ρ(p - z). This is the alternating direction method of multipliers.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_alp.arrays import Floats, sum_by
from pyomo_alp.decomposition.coordination.frame import Coordination, coordinated
from pyomo_alp.decomposition.coordination.hierarchy import Pulled, two_levels
from pyomo_alp.local.continuous import solve_continuous
from pyomo_alp.problem.problem import Problem
from pyomo_alp.run import Run
from pyomo_alp.solution import Solution, Status

_FIRST_CHECK = 1e-5  # the imbalance, and the move of z, at which the whole model is first checked
_LAST_CHECK = 1e-10
_MEMORY = 10
_RETUNE = 10  # rounds between changes of ρ
_STIFFEST = 1e10  # ρ over its first value: links that so heavy a penalty cannot balance have no balance nearby


def goal_coordination(problem: Problem, run: Run) -> Solution:
    return coordinated(problem, run, _coordinate)


class _Links:
    """One entry a copy. A round maps the aims z - λ/ρ that the subsystems are pulled towards to better ones."""

    def __init__(self, state: Coordination) -> None:
        self._state = state
        levels = self._levels = two_levels(state.problem, state.structure, state.start)
        self.x = levels.whole.start.copy()
        self._starts = [self.x[part.columns] for part in levels.subsystems]
        self._payload = ([Pulled(part.problem, part.ports) for part in levels.subsystems], state.inner_run)
        self._top = Pulled(levels.top.problem, levels.top.ports)
        self.copied = np.concatenate([part.columns[part.ports] for part in levels.subsystems])
        self._ends = np.cumsum([len(part.ports) for part in levels.subsystems])[:-1]

    def first_level(self, aims: Floats, rho: Floats) -> Floats | Solution:
        """The subsystems' copies, or the solve of one that cannot be feasible."""
        items = list(enumerate(zip(np.split(aims, self._ends), np.split(rho, self._ends), self._starts, strict=True)))
        z, copies = self.x[self._levels.top.columns], []
        for k, found in enumerate(self._state.first_level(_respond, self._payload, items)):
            if found.x is None or not found.feasible or found.status is Status.UNBOUNDED:
                return found
            part = self._levels.subsystems[k]
            self.x[part.columns] = self._starts[k] = found.x
            copies.append(found.x[part.ports])
        self.x[self._levels.top.columns] = z
        return np.concatenate(copies)

    def second_level(self, wishes: Floats, rho: Floats) -> Floats | Solution:
        """The value of each copy's original that is nearest to the wishes p + λ/ρ, or the solve that finds none."""
        columns = self._levels.top.columns
        if len(columns):
            weights = sum_by(self.copied, rho, len(self.x))[columns]
            targets = sum_by(self.copied, rho * wishes, len(self.x))[columns] / np.maximum(weights, 1e-300)
            found = self._state.solve(self._top.towards(targets, weights, self.x[columns]), persist=True)
            if found.x is None or not found.feasible or found.status is Status.UNBOUNDED:
                return found
            self.x[columns] = found.x
        return self.x[self.copied]


def _respond(payload: tuple[list[Pulled], Run], item: tuple[int, tuple[Floats, Floats, Floats]]) -> Solution:
    (subsystems, run), (k, arguments) = payload, item
    return replace(solve_continuous(subsystems[k].towards(*arguments), run), history=(), submodel=None)


class _Anderson:
    """Anderson's acceleration of a fixed-point iteration. A jump that does not shrink the residual is taken back."""

    def __init__(self) -> None:
        self._images: list[Floats] = []
        self._residuals: list[Floats] = []

    def next(self, point: Floats, image: Floats, weights: Floats) -> Floats:
        residual = weights * (image - point)
        if len(self._images) > 1 and np.linalg.norm(residual) > 2 * np.linalg.norm(self._residuals[-1]):
            safe = self._images[-1]
            self._images, self._residuals = [], []
            return safe
        self._images = [*self._images[-_MEMORY:], image]
        self._residuals = [*self._residuals[-_MEMORY:], residual]
        changes = np.diff(self._residuals, axis=0)
        gram = changes @ changes.T
        damping = 1e-8 * np.trace(gram) + 1e-4 * residual @ residual + 1e-300
        mix = np.linalg.solve(gram + damping * np.eye(len(gram)), changes @ residual)
        return image - mix @ np.diff(self._images, axis=0)


def _coordinate(state: Coordination) -> Solution | None:
    links = _Links(state)
    z = links.x[links.copied]
    floor = np.where(z == 0, 1.0, 0.01 * np.abs(z))
    size, stiffness = np.maximum(np.abs(z), floor), np.ones(len(z))
    rho = state.magnitude(np.nan_to_num(state.best.objective)) / state.structure.n_blocks / size**2
    prices, anderson, check = np.zeros(len(z)), _Anderson(), _FIRST_CHECK
    wishes, seen = z, np.zeros((2, len(z)))
    while check > _LAST_CHECK:
        copies = links.first_level(z - prices / rho, rho)
        if isinstance(copies, Solution):
            return _without_balance(state, copies)
        before = z
        wishes = anderson.next(wishes, copies + prices / rho, np.sqrt(rho))
        iterate = state.point(links.x)
        imbalance = np.abs(copies - z) / size
        z = links.second_level(wishes, rho)
        if isinstance(z, Solution):
            return _without_balance(state, z)
        prices = rho * (wishes - z)
        state.record(iterate, imbalance.max(initial=0.0))
        seen += np.square([np.abs(copies - z) / size, np.abs(z - before) / size])
        if imbalance.max(initial=0.0) <= check and len(state.history) > 1:
            if found := state.confirmed(iterate):
                return found
            check = 0.3 * min(check, imbalance.max(initial=0.0))
        if len(state.history) % _RETUNE == 0:
            unbalanced, moved = np.sqrt(seen.sum(axis=1))
            factor = 3.0 if unbalanced > 5 * moved else 1 / 3 if moved > 5 * unbalanced else 1.0
            stiffness *= factor
            if stiffness.max() > _STIFFEST:
                return _without_balance(state, None)
            new_size = np.maximum(np.abs(z), floor)
            new_rho = stiffness * state.magnitude(iterate.objective) / state.structure.n_blocks / new_size**2
            if np.abs(np.log(new_rho / rho)).max() > 1:
                size, rho, anderson = new_size, new_rho, _Anderson()
                wishes = z + prices / rho
            seen[:] = 0
    return None


def _without_balance(state: Coordination, cause: Solution | None) -> Solution:
    """The whole model says what is wrong in the user's terms. It is never taken for the method's optimum."""
    found = state.solve(state.problem, persist=True)
    if found.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return found
    why = "The prices found no balance." if cause is None else f"A part of the model ended {cause.status.value}."
    return replace(state.best, status=Status.FAILED, message=f"{why} Try method='model_coordination' or another start.")
