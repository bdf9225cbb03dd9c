"""Integer, binary and catalogue variables in the local methods."""

from pyomo_alp.local.discrete.driver import solve_discrete

__all__ = ["solve_discrete"]
