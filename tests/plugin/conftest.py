import pyomo.environ as pyo
import pytest


@pytest.fixture
def alp():
    return pyo.SolverFactory("alp")


@pytest.fixture
def hs71():
    """Hock and Schittkowski's problem 71. Its published optimum is 17.0140173."""
    m = pyo.ConcreteModel("hs71")
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    return m
