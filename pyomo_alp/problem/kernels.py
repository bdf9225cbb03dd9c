"""One compiled kernel a shape, shared by every model of the process.

The same code runs in two ways: on Python floats, a term at a time, which is faster for few terms, and on arrays that
hold all the terms. Floats raise where a function is undefined; arrays give NaN or infinity.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pyomo_alp.arrays import Ints
from pyomo_alp.problem.calculus import differentiate
from pyomo_alp.problem.shape import Shape

KINKS = frozenset({"abs", "if", "floor", "ceil", "lt", "le", "eq"})
_SAME_NAME = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")


def _decided(holds: Any, a: Any, b: Any) -> Any:
    """A comparison with an undefined side is undefined."""
    return np.where(np.isnan(a) | np.isnan(b), np.nan, holds)


ON_FLOATS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in _SAME_NAME},
    **{f"a{name}": getattr(math, f"a{name}") for name in _INVERSES},
    "abs": abs,
    "pow": math.pow,
    "floor": lambda a: float(math.floor(a)),
    "ceil": lambda a: float(math.ceil(a)),
    "sign": lambda a: 1.0 if a > 0 else -1.0 if a < 0 else a,
    "xlogy": lambda a, b: a * math.log(b) if a or b else 0.0,
    "gate": lambda weight, a: weight * a if weight else 0.0,
    "where": lambda test, a, b: test if test != test else a if test else b,
    "lt": lambda a, b: 1.0 if a < b else 0.0 if a >= b else math.nan,
    "le": lambda a, b: 1.0 if a <= b else 0.0 if a > b else math.nan,
    "eq": lambda a, b: 1.0 if a == b else 0.0 if a < b or a > b else math.nan,
    "both": lambda a, b: a * b,
}
ON_ARRAYS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*_SAME_NAME, "abs", "floor", "ceil", "sign")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _INVERSES},
    "pow": np.power,
    "xlogy": lambda a, b: np.where((a == 0) & (b == 0), 0.0, a * np.log(b)),
    "gate": lambda weight, a: np.where(weight == 0, 0.0, weight * a),
    "where": lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test, a, b)),
    "lt": lambda a, b: _decided(a < b, a, b),
    "le": lambda a, b: _decided(a <= b, a, b),
    "eq": lambda a, b: _decided(a == b, a, b),
    "both": np.multiply,
}


@dataclass(frozen=True)
class Routines:
    """Each takes x, the terms as (*columns, *constants, coefficient), and lists to extend."""

    values: Callable[..., None]  # one list: the value
    derivatives: Callable[..., None]  # two lists: the value and the gradient; the Hessian's entries


@dataclass(frozen=True)
class Kernel:
    on_floats: Routines
    on_arrays: Routines
    hessian_first: Ints  # the pairs of the shape's variables that have a second derivative
    hessian_second: Ints
    smooth: bool


@lru_cache(maxsize=4096)
def kernel_for(shape: Shape, variables: int, constants: int) -> Kernel:
    source = differentiate(shape, variables)
    fields = [*(f"i{i}" for i in range(variables)), *(f"k{i}" for i in range(constants)), "c"]
    loop = [f" for {','.join(fields)}, in terms:", *(f"v{i}=x[i{i}]" for i in range(variables)), *source.value_lines]
    first = f"first+={','.join([source.value, *source.gradient])},"
    second = [f"second+={','.join(source.hessian.values())},"] if source.hessian else []
    text = (
        "def values(x,terms,first):\n"
        + "\n  ".join([*loop, f"first.append({source.value})"])
        + "\ndef derivatives(x,terms,first,second):\n"
        + "\n  ".join([*loop, *source.derivative_lines, first, *second])
    )
    code = compile(text, "<alp kernel>", "exec")

    def bind(library: dict[str, Any]) -> Routines:
        scope = {**library, "__builtins__": {}}
        exec(code, scope)
        return Routines(scope["values"], scope["derivatives"])

    pairs = np.array(list(source.hessian), dtype=np.intp).reshape(-1, 2)
    smooth = not any(node.op in KINKS for node in shape)
    return Kernel(bind(ON_FLOATS), bind(ON_ARRAYS), pairs[:, 0], pairs[:, 1], smooth)


def fold(op: str, *arguments: float) -> float:
    """An operation of a shape, applied to numbers."""
    try:
        return float(ON_FLOATS[op](*arguments))
    except (ArithmeticError, ValueError):
        with np.errstate(all="ignore"):
            return float(ON_ARRAYS[op](*map(np.float64, arguments)))
