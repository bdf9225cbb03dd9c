"""A Pyomo solver for nonlinear models and compromise decision support problems."""

from __future__ import annotations

from importlib import import_module
from typing import Any

# Each name loads on first use, so that registering the solver costs next to nothing.
_HOMES = {
    "Goal": "modeling.goal",
    "Simulation": "modeling.simulation",
    "capability": "modeling.capability",
    "compare": "studies.compare",
    "explore": "studies.explore",
    "pareto": "studies.pareto",
    "report": "reporting.report",
}
__all__ = ["Goal", "Simulation", "capability", "compare", "explore", "pareto", "report"]  # noqa: F822


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
