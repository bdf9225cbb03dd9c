"""The solver behind `pyomo.environ.SolverFactory("alp")`."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.opt import OptSolver, SolverResults, check_optimal_termination

from pyomo_alp import __version__
from pyomo_alp.errors import OptionError
from pyomo_alp.options import DECLARED, unknown_name, validated
from pyomo_alp.plugin.settings import read_settings

VERSION = tuple(int(part) for part in __version__.split(".")[:3])

# What scripts tell the ipopt plugin about its files. alp writes none, and always starts from the model's values.
_WITHOUT_EFFECT = (
    *("warmstart", "keepfiles", "symbolic_solver_labels", "solver_io", "solnfile", "io_options", "file_determinism"),
    *("export_nonlinear_variables", "export_defined_variables", "skip_trivial_constraints", "show_section_timing"),
    *("output_fixed_variable_bounds", "include_all_variable_bounds", "row_order", "column_order", "linear_presolve"),
    *("scale_model", "available", "select", "use_signal_handling"),
)
_KEYWORDS = ("options", "options_string", "tee", "logfile", "timelimit", "load_solutions", "suffixes", "report_timing")


def _patterns(given: Any) -> list[re.Pattern[str]]:
    try:
        return [re.compile(pattern) for pattern in ([given] if isinstance(given, str) else given)]
    except (TypeError, re.error):
        raise ValueError("a list of names or regular expressions, such as ['dual']") from None


class LegacyAlp(OptSolver):
    """Adaptive linear programming, called as Pyomo's ipopt plugin is."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(type="alp", options=keywords.get("options"))
        # SolverFactory hides an error raised here, so a misspelt name waits for solve() to refuse it.
        about_the_executable = ("options", "solver_io", "executable", "validate", "name", "doc", "type")
        self.options.update({key: value for key, value in keywords.items() if key not in about_the_executable})
        self._version = (*VERSION, 0)
        self._capabilities = Bunch(linear=True, integer=True, quadratic_objective=True, quadratic_constraint=True)

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        options_string: str | None = None,
        tee: bool = False,
        logfile: Any = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        suffixes: Sequence[str] | None = None,
        report_timing: bool = False,
        **others: Any,
    ) -> SolverResults:
        """Solve `model`. The options of one call last for that call."""
        # Scripts written for ipopt_v2 pass these two.
        passed = others.pop("solver_options", None) or {}
        raises = others.pop("raise_exception_on_nonoptimal_result", False)
        for keyword in others:
            if keyword in DECLARED:
                raise OptionError(f"{keyword!r} is an option. Write solve(model, options={{{keyword!r}: ...}}).")
            if keyword not in _WITHOUT_EFFECT:
                raise unknown_name("keyword", keyword, _KEYWORDS + _WITHOUT_EFFECT)
        if not isinstance(options, Mapping | None):
            raise OptionError(f"options cannot be {options!r}. Give a dict, or give text as options_string.")
        given = {**self.options, **passed, **(options or {}), **self._options_string_to_dict(options_string or "")}
        settings = read_settings(given, timelimit, logfile)
        patterns = validated("suffixes", suffixes or (), _patterns)

        from pyomo_alp.plugin.call import solve_model
        from pyomo_alp.plugin.legacy_results import legacy_results, load

        answer = solve_model(model, settings, [sys.stdout] if tee else [])
        solved = time.perf_counter()
        with PauseGC():  # the collector would walk a large model again and again
            results = legacy_results(model, answer, patterns)
            if raises and not check_optimal_termination(results):
                raise NoOptimalSolutionError(answer.outcome.message)
            if load_solutions:
                load(model, results)
        if report_timing:
            print(f"      {answer.outcome.seconds:6.2f} seconds required for solver")
            print(f"      {time.perf_counter() - solved:6.2f} seconds required for postsolve")
        return results
