"""A vector of functions as plain data: constants, one sparse matrix, and nonlinear terms grouped by shape."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from pyomo_alp.arrays import Floats, Ints, Triplets
from pyomo_alp.problem.shape import Shape

if TYPE_CHECKING:
    from pyomo_alp.problem.evaluator import Evaluator


@dataclass(frozen=True)
class TermGroup:
    """Terms of one shape. Term t adds `coefficient[t] * shape(x[columns[:, t]], constants[:, t])` to `row[t]`."""

    shape: Shape
    row: Ints
    coefficient: Floats
    columns: Ints  # (variables of the shape, terms); the variables of one term are distinct
    constants: Floats  # (constants of the shape, terms)


class BlackBox(Protocol):
    """A user's function from a vector to a vector. It gives NaN where it fails."""

    name: str

    def __call__(self, arguments: Floats) -> Floats: ...


@dataclass(frozen=True)
class Call:
    """One use of a black box: `function(x[columns])[outputs[k]]` is added to `row[k]`."""

    function: BlackBox
    columns: Ints
    outputs: Ints
    row: Ints


@dataclass(frozen=True)
class Functions:
    """F(x) = constant + linear @ x + the groups' terms + the calls' outputs."""

    constant: Floats
    linear: Triplets
    groups: tuple[TermGroup, ...] = ()
    calls: tuple[Call, ...] = ()

    @cached_property
    def evaluator(self) -> Evaluator:
        from pyomo_alp.problem.evaluator import Evaluator

        return Evaluator(self)
