"""Options of `rmc="golden"` and `rmc="learn"`."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class TuningOptions:
    pass
