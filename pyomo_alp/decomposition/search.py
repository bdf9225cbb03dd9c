"""`method="global"`: a design, and a proof that no other is better by more than the gap."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from pyomo_alp.decomposition.blocks import Block, kept_inner_columns, split_into_blocks
from pyomo_alp.decomposition.frontier import Frontier, priced_cost
from pyomo_alp.decomposition.incumbent import Incumbent
from pyomo_alp.decomposition.interface import Interface
from pyomo_alp.decomposition.lagrangian import BlockSolver, Lagrangian, Node, Subproblems
from pyomo_alp.decomposition.refinement import refine
from pyomo_alp.decomposition.root import (
    Root,
    bounded,
    factored,
    made_finite,
    propagated,
    refactored,
    refuse_unbounded,
    shrunk,
)
from pyomo_alp.decomposition.spatial.factoring import factorable_form
from pyomo_alp.decomposition.spatial.form import Form
from pyomo_alp.decomposition.spatial.intervals import Interval
from pyomo_alp.decomposition.spatial.relaxation import Relaxation
from pyomo_alp.decomposition.structure import find_structure, one_block
from pyomo_alp.local.conflict import crossed_limits, linear_conflict
from pyomo_alp.local.start import starting_point
from pyomo_alp.parallel import Pool, Progress
from pyomo_alp.problem.problem import Problem
from pyomo_alp.run import Run
from pyomo_alp.solution import Iteration, Solution, Status


def solve_global(problem: Problem, run: Run) -> Solution:
    """Minimise one level."""
    solver: BlockSolver = refine
    if run.options.block_solver != "builtin":
        from pyomo_alp.decomposition.external import external_solver

        solver = external_solver(run.options.block_solver)
    if crossed := crossed_limits(problem):
        return replace(crossed, bound=math.inf)
    with np.errstate(all="ignore"), Progress("global", unit="pass") as progress:
        search = _Search(problem, run, solver, progress)
        try:
            search.prove()
        except KeyboardInterrupt:
            return search.solution(Status.INTERRUPTED)
        return search.solution(Status.TIME_LIMIT if run.seconds_left <= 0 else Status.FEASIBLE)


class _Search:
    def __init__(self, problem: Problem, run: Run, solver: BlockSolver, progress: Progress) -> None:
        self.problem, self.run, self.solver, self.progress = problem, run, solver, progress
        self.structure = find_structure(problem, run.options.linking)
        self.incumbent = Incumbent(problem, run)
        self.history: list[Iteration] = []
        self.nodes = 0
        self.root_bound = math.nan
        # Every point that beats the incumbent is covered, at every moment, by one of these three.
        self.active: Node | None = Node((np.zeros(0), np.zeros(0)), [], -math.inf)
        self.open: list[tuple[float, int, Node]] = []
        self.closed = math.inf

    @property
    def bound(self) -> float:
        bounds = [node.bound for _, _, node in self.open] + ([] if self.active is None else [self.active.bound])
        bound = min(self.closed, self.incumbent.value, *bounds)
        return math.inf if bound >= self.incumbent.ceiling else bound

    def prove(self) -> None:
        root = self._root()
        if self.incumbent.best.status is Status.UNBOUNDED:
            return
        if root is not None and (root.bound >= self.incumbent.threshold or self.run.seconds_left <= 0):
            return
        start = None if root is None else self._decomposed(root)
        if start is None:
            self.active = None
            return
        subproblems, interface, node = start
        options, order = self.run.options, count()
        parallel = (options.workers, options.executor) if len(subproblems.blocks) > 1 else (1, None)
        self.open.append((0.0, 0, node))
        with Pool(*parallel, deadline=self.run.deadline) as pool:
            lagrangian = Lagrangian(subproblems, interface, self.incumbent, pool, self.run, self.report)
            while self.open and self.run.seconds_left > 0 and self.incumbent.best.status is not Status.UNBOUNDED:
                node = self.active = self.open[0][2]
                heapq.heappop(self.open)
                successors = [] if node.bound >= self.incumbent.threshold else lagrangian.successors(node)
                for successor in successors:
                    priority = successor.bound if options.node_order == "best" else 0.0
                    heapq.heappush(self.open, (priority, -next(order), successor))
                if not successors:
                    self.closed = min(self.closed, node.bound)
                self.active = None
                self.nodes += len(successors) != 1
                if node.depth == 0:
                    self.root_bound = self.bound

    def _root(self) -> Root | None:
        """None if no point can beat the incumbent."""
        problem, incumbent, run = self.problem, self.incumbent, self.run
        root = factored(problem, kept_inner_columns(problem, self.structure))
        incumbent.consider(starting_point(problem))
        if root is None:
            return None
        highest = root.box[1][root.form.objective]
        incumbent.ceiling = highest + 1e-3 * (1 + abs(highest))
        self._raise_bound(root)
        if incumbent.search_from(starting_point(root.problem)).status is Status.UNBOUNDED:
            refuse_unbounded(root)
        wanted = self.structure.linking if self.structure.n_blocks > 1 else None
        steps: list[Callable[[Root, Incumbent], Root | None]] = [
            refactored,
            made_finite,
            bounded,
            partial(shrunk, columns=wanted),
        ]
        for step in steps if incumbent.best.feasible else [bounded, *steps]:
            if run.seconds_left <= 0 or incumbent.best.status is Status.UNBOUNDED:
                break
            if (root := step(root, incumbent)) is None:
                return None
            self._raise_bound(root)
        return root

    def _raise_bound(self, root: Root) -> None:
        assert self.active is not None
        self.active.bound = max(self.active.bound, root.bound)
        self.report()

    def _decomposed(self, root: Root) -> tuple[Subproblems, Interface, Node] | None:
        """The blocks and the first node. Prices need a finite interface: without one the model is a single block."""
        if self.structure.n_blocks > 1:
            blocks = split_into_blocks(root.problem, self.structure, root.form.logarithmic)
            forms = [self._form(block, root) for block in blocks]
            boxes = [box for form in forms if (box := propagated(form)) is not None]
            if len(boxes) < len(blocks):
                return None
            start = self._start(blocks, forms, boxes, root.bound)
            if start is None or np.isfinite(start[2].box).all():
                return start
            self.structure = one_block(self.problem)
        return self._start([Block.whole(root.problem)], [root.form], [root.box], root.bound)

    def _form(self, block: Block, root: Root) -> Form:
        logarithmic = frozenset(np.flatnonzero(np.isin(block.columns, list(root.form.logarithmic))).tolist())
        best = self.incumbent.best
        reference = best.x[block.columns] if best.x is not None and best.feasible else None
        return factorable_form(block.problem, logarithmic, reference, block.interface.tolist())

    def _start(
        self, blocks: list[Block], forms: list[Form], boxes: list[Interval], bound: float
    ) -> tuple[Subproblems, Interface, Node] | None:
        interface, frontiers = Interface(self.problem, blocks), []
        for form, (lower, upper) in zip(forms, boxes, strict=True):
            prices = np.zeros(len(form.watched))
            leaf = Relaxation(form, priced_cost(form, prices), self.run).root(lower, upper)
            frontiers.append(Frontier(prices, (lower[form.watched], upper[form.watched]), (leaf,)))
        box = interface.consistent(*map(np.concatenate, zip(*(frontier.box for frontier in frontiers), strict=True)))
        subproblems = Subproblems(blocks, forms, self.solver, self.run.nested())
        return None if box is None else (subproblems, interface, Node(box, frontiers, bound))

    def report(self) -> None:
        best, bound = self.incumbent.best, self.bound
        value = best.objective if best.feasible else math.nan
        self.progress.advance()
        sense = float(self.problem.objectives.sense[0]) if self.problem.row_cost.any() else 1.0
        gap = (value - bound) / max(abs(value), 1e-12)
        self.progress.status(f"incumbent {sense * value:.7g}, bound {sense * bound:.7g}, gap {gap:.3%}")
        line = Iteration(value, best.violation, "node", bound=bound)
        if not self.history or repr(line) != repr(self.history[-1]):  # as text, so that NaN equals NaN
            self.history.append(line)
            if self.run.log is not None:
                self.run.log(line)

    def solution(self, unproven: Status) -> Solution:
        """`unproven` is the status if the gap is still open."""
        incumbent, bound = self.incumbent, self.bound
        best = incumbent.best
        if best.status is Status.UNBOUNDED:
            status, message = best.status, best.message
        elif best.feasible and bound >= incumbent.threshold:
            status, message = Status.OPTIMAL, "The design is a global optimum, within the gap."
        elif bound == math.inf:
            status, message = Status.INFEASIBLE, "No point meets every row and bound."
            best = linear_conflict(self.problem, self.run) or best
            message = message if best.x is not None else best.message
        elif unproven is Status.FEASIBLE:
            status = unproven if best.feasible else Status.FAILED
            message = "The gap could not be closed: the boxes that are left cannot be split, or their solves failed."
        else:
            status, message = unproven, "The search stopped before the gap closed. The bound is valid."
        if unproven is not Status.INTERRUPTED:
            self.report()
        search = {"nodes": self.nodes, "root_bound": bound if math.isnan(self.root_bound) else self.root_bound}
        return replace(
            best,
            status=status,
            message=message,
            bound=bound,
            iterations=len(self.history),
            history=tuple(self.history),
            lp_solver=best.lp_solver or self.run.new_lp().name,
            details={"structure": self.structure.details(self.problem), "search": search},
        )
