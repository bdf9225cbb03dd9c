"""The normalised form of a structural constraint."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

from pyomo_alp.errors import ModelError


def capability(capacity: Any, demand: Any, load_factor: Any = 1) -> Any:
    """The relation (r - 1)/(r + 1) >= 0, where r = capacity/(load_factor * demand).

    For a positive capacity and a demand of at least 0, the left side lies in [-1, 1] whatever their units, so rows
    for different failure modes compare directly. Give the relation to a Constraint or a Goal.
    """
    if isinstance(load_factor, Real) and not 0 < float(load_factor) < math.inf:
        raise ModelError(f"capability cannot take the load_factor {load_factor}. Give a finite number above 0.")
    factored = load_factor * demand
    # Multiplied through by the factored demand, so that an unloaded member gives 1 and no division by zero.
    return (capacity - factored) / (capacity + factored) >= 0
