"""Options of the global and the coordination methods."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class DecompositionOptions:
    pass
