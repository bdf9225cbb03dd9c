"""The independent check has to fail where it should."""

import pyomo.environ as pyo
import pytest

from tests.kkt import assert_kkt


def on_the_disc(x, y, sense=pyo.maximize):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=x), pyo.Var(initialize=y)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 25)
    m.objective = pyo.Objective(expr=3 * m.x + 4 * m.y, sense=sense)
    return m


def test_the_optimum_passes_with_its_own_dual_only():
    m = on_the_disc(3, 4)
    assert_kkt(m)
    assert_kkt(m, duals={m.disc: 0.5})
    with pytest.raises(AssertionError, match="KKT"):
        assert_kkt(m, duals={m.disc: -0.5})


@pytest.mark.parametrize("point", [(4, 3), (0, 0), (3.1, 4.1), (3, 4, pyo.minimize)])
def test_other_points_fail(point):
    with pytest.raises(AssertionError):
        assert_kkt(on_the_disc(*point))
