"""Arithmetic on forms. It folds constants, and lifts into inner columns whatever would make a term too large."""

from __future__ import annotations

import math
from typing import Any

from pyomo_alp.problem.forms import SYMBOLS, VARIABLE, Form, Sum, Term, Tree, as_sum, scaled
from pyomo_alp.problem.kernels import fold

LONG_SUM = 12  # variables; a longer sum under a function is lifted
WIDE_TERM = 16  # variables; a term's Hessian is dense in them
LARGE_TERM = 300  # characters of code, about one a node
# These exponents are part of the shape, so that their powers become products and roots.
_LITERALS = {float(power): f"[{power}]^" for power in (2, 3, 4, 5, 6, -1, -2, -3)} | {0.5: SYMBOLS["sqrt"]}
_LOGS = {SYMBOLS["log"]: 1.0, SYMBOLS["log10"]: 1 / math.log(10)}


class Composer:
    """Until the Problem is assembled, inner columns are numbered -1, -2, ..."""

    def __init__(self) -> None:
        self.definitions: list[Sum] = []  # what each inner column stands for
        self._lifted: dict[Any, int] = {}

    def new_column(self, definition: Sum) -> int:
        self.definitions.append(definition)
        return -len(self.definitions)

    def lift(self, form: Form) -> Term:
        """An inner column that equals the form. Equal forms share one."""
        total = as_sum(form)
        key = (total.constant, tuple(total.linear.items()), tuple(total.terms.items()))
        column = self._lifted.get(key)
        if column is None:
            column = self._lifted[key] = self.new_column(total)
        return (1.0, VARIABLE, (column,), ())

    def tree(self, form: Form) -> Tree:
        """The form as the argument of a function."""
        if isinstance(form, tuple):
            coefficient, code, columns, constants = form
            if coefficient == 1:
                return code, columns, constants
            return f"k{code}*", columns, (coefficient, *constants)
        if isinstance(form, Sum):
            if form.tree is None:
                form.tree = self._sum_tree(form)
            return form.tree
        return "k", (), (form,)

    def _sum_tree(self, total: Sum) -> Tree:
        linear, terms = total.linear, total.terms
        if len(linear) > LONG_SUM or len(terms) > LARGE_TERM // 3:
            return self.lift(total)[1:]
        columns = tuple(linear)
        constants = tuple(linear.values())
        # Either every part has a coefficient or none has: telling them apart one by one would multiply the shapes.
        if constants.count(1.0) == len(constants) and (not terms or set(terms.values()) == {1.0}):
            code, constants = VARIABLE * len(linear), ()
            for inner_code, inner_columns, inner_constants in terms:
                code += inner_code
                columns += inner_columns
                constants += inner_constants
        else:
            code = "kv*" * len(linear)
            for (inner_code, inner_columns, inner_constants), coefficient in terms.items():
                code += f"k{inner_code}*"
                columns += inner_columns
                constants += (coefficient, *inner_constants)
        if len(code) > LARGE_TERM or (len(columns) > LONG_SUM and len(set(columns)) > LONG_SUM):
            return self.lift(total)[1:]
        if total.constant:
            return f"({code}k)", columns, (*constants, total.constant)
        return f"({code})", columns, constants

    def _factor(self, form: Form) -> Term:
        return form if isinstance(form, tuple) else (1.0, *self.tree(form))

    def _join(self, coefficient: float, symbol: str, *trees: Tree) -> Term:
        """One operation on trees, with the largest lifted until the term is of a fair size."""
        while True:
            code, columns, constants = trees[0]
            for other in trees[1:]:
                code += other[0]
                columns += other[1]
                constants += other[2]
            if len(code) <= LARGE_TERM and (len(columns) <= WIDE_TERM or len(set(columns)) <= WIDE_TERM):
                return coefficient, code + symbol, columns, constants
            largest = max(trees, key=lambda tree: len(tree[0]))
            lifted = self.lift((1.0, *largest))[1:]
            trees = tuple(lifted if tree is largest else tree for tree in trees)

    def apply(self, op: str, *arguments: Form) -> Form:
        """A function or a comparison."""
        if all(isinstance(argument, float) for argument in arguments):
            return fold("both" if op == "and" else op, *arguments)  # type: ignore[arg-type]
        return self._join(1.0, SYMBOLS[op], *map(self.tree, arguments))

    def multiply(self, a: Form, b: Form) -> Form:
        if isinstance(a, float):
            return scaled(b, a)
        if isinstance(b, float):
            return scaled(a, b)
        if isinstance(a, Sum) and isinstance(b, tuple):
            a, b = b, a
        if isinstance(a, tuple) and isinstance(b, Sum) and _worth_expanding(a, b):
            total = Sum(0.0, {}, {})
            total.add(scaled(a, b.constant))
            for part in b.parts():
                total.add(self.multiply(a, part))
            return total.simplified()
        a, b = self._factor(a), self._factor(b)
        if a[1][-1] in _LOGS:
            a, b = b, a
        if b[1][-1] in _LOGS and not set(a[2]).isdisjoint(b[2]):
            return self._join(a[0] * b[0] * _LOGS[b[1][-1]], SYMBOLS["xlogy"], a[1:], (b[1][:-1], b[2], b[3]))
        return self._join(a[0] * b[0], "*", a[1:], b[1:])

    def divide(self, a: Form, b: Form) -> Form:
        if isinstance(b, float):
            if not b:
                return math.nan
            return a / b if isinstance(a, float) else scaled(a, 1 / b)
        b = self._factor(b)
        if isinstance(a, float):
            return a and self._join(a / b[0], "/", ("[1]", (), ()), b[1:])
        a = self._factor(a)
        return self._join(a[0] / b[0], "/", a[1:], b[1:])

    def power(self, base: Form, exponent: Form) -> Form:
        if isinstance(exponent, float) and not isinstance(base, float):
            if exponent in _LITERALS:
                return self._join(1.0, _LITERALS[exponent], self.tree(base))
            if exponent in (0, 1):
                return base if exponent else 1.0
        return self.apply("pow", base, exponent)

    def choose(self, test: Form, then: Form, otherwise: Form) -> Form:
        return self._join(1.0, SYMBOLS["if"], self.tree(test), self.tree(then), self.tree(otherwise))


def _worth_expanding(factor: Term, total: Sum) -> bool:
    """Whether to multiply out: to spare a long sum its inner column, or to find the x log x in x (c + log x)."""
    if factor[1] != VARIABLE:
        return False
    column = factor[2][0]
    return len(total) > LONG_SUM or any(code[-1] in _LOGS and column in columns for code, columns, _ in total.terms)
