"""Pareto fronts: by scalarised solves, by NSGA-III, or on surrogates of expensive simulations."""

from pyomo_alp.studies.pareto.driver import pareto

__all__ = ["pareto"]
