"""One interface to GLPK, HiGHS and any Pyomo LP solver."""
