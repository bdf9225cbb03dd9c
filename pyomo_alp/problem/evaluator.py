"""Values and first and second derivatives of `Functions`, on fixed sparsity patterns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pyomo_alp.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from pyomo_alp.problem.functions import Functions


@dataclass(frozen=True)
class Derivatives:
    values: Floats  # one a row
    jacobian: Floats  # on (jacobian_row, jacobian_column)
    curvature: Floats  # every term's second derivatives, before they are weighted and summed


class Evaluator:
    """Never raises or warns. An undefined value is NaN or infinite, in its own row only; so is a derivative."""

    jacobian_row: Ints  # no repeats; sorted by row, then column
    jacobian_column: Ints
    hessian_row: Ints  # no repeats; the lower triangle (row >= column), sorted by row, then column
    hessian_column: Ints
    nonlinear_rows: Bools
    nonlinear_columns: Bools
    smooth: bool  # no abs, if, floor or ceil
    exact: bool  # no derivative comes from finite differences

    def __init__(self, functions: Functions) -> None:
        raise NotImplementedError

    def values(self, x: Floats) -> Floats:
        raise NotImplementedError

    def derivatives(self, x: Floats) -> Derivatives:
        raise NotImplementedError

    def hessian(self, at: Derivatives, weights: Floats) -> Floats:
        """The entries of the sum of `weights[i]` times row i's Hessian. A row of weight 0 adds 0, even if NaN."""
        raise NotImplementedError

    def diagonal(self, at: Derivatives) -> Floats:
        """For each Jacobian entry (i, j), the second derivative of row i along column j."""
        raise NotImplementedError
