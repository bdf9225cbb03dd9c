"""What a result hands over to be drawn or saved: tables and plain data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_alp.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

# A value may miss an acceptable level by this share of max(1, |level|), since a solve meets a target no more exactly.
LEVEL_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Incidence:
    """Which variable stands in which row. Block -1 holds the coupling rows and the linking variables."""

    row: Ints
    column: Ints
    row_block: Ints
    column_block: Ints
    row_names: Sequence[str]
    column_names: Sequence[str]


@dataclass(frozen=True)
class SolveView:
    title: str
    status: str
    message: str
    facts: Mapping[str, Any]
    deviation: pd.Series
    goals: pd.DataFrame
    constraints: pd.DataFrame
    variables: pd.DataFrame
    history: pd.DataFrame
    tuning: pd.DataFrame | None = None
    insensitive: Sequence[tuple[float, float]] = ()  # ranges of the reduced move coefficient
    structure: Incidence | None = None


@dataclass(frozen=True)
class GoalColumns:
    """A goal's columns in a table of scenarios. The goal is met from `low` to `high`, of which one may be infinite."""

    name: str
    weight: str
    achieved: str
    low: float
    high: float

    def acceptable(self, level: float) -> tuple[float, float]:
        """The values that are at least as good as `level`."""
        if math.isinf(self.high):
            return level, math.inf
        if math.isinf(self.low):
            return -math.inf, level
        distance = max(self.low - level, level - self.high, 0.0)
        return self.low - distance, self.high + distance

    def accepts(self, values: Floats, level: float) -> Bools:
        low, high = self.acceptable(level)
        room = LEVEL_TOLERANCE * max(1.0, abs(level))
        return (np.asarray(values) >= low - room) & (np.asarray(values) <= high + room)


@dataclass(frozen=True)
class ScenarioView:
    title: str
    table: pd.DataFrame
    goals: Sequence[GoalColumns]
    variables: Sequence[str]
    usable: Bools  # whether a scenario has a feasible design


@dataclass(frozen=True)
class FrontView:
    title: str
    table: pd.DataFrame
    objectives: Mapping[str, str]  # column: "minimize" or "maximize"
    variables: Sequence[str]
    facts: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ComparisonView:
    title: str
    table: pd.DataFrame


View = SolveView | ScenarioView | FrontView | ComparisonView
