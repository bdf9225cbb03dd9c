"""AMPL's .nl format, as text or gzipped text."""

from pyomo_alp.problem.nl.building import read_nl

__all__ = ["read_nl"]
