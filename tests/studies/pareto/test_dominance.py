import moocore
import numpy as np
import pytest

from pyomo_alp.studies.pareto.dominance import non_dominated, ranks, spread
from pyomo_alp.studies.pareto.hypervolume import best_additions


@pytest.mark.parametrize("size", [2, 3, 5])
def test_dominance_agrees_with_moocore(size):
    points = np.random.default_rng(size).integers(0, 9, (150, size)) * 10.0 ** np.arange(size)
    assert {*map(tuple, points[non_dominated(points)])} == {*map(tuple, moocore.filter_dominated(points))}
    points = np.unique(points, axis=0)
    theirs = moocore.pareto_rank(points)
    assert ranks(points).tolist() == (theirs - theirs.min()).tolist()


def test_a_lead_of_rounding_error_is_no_lead():
    assert non_dominated(np.array([[0, 9], [1e-12, 1], [1, 0], [1, 0]])).tolist() == [1, 2]


@pytest.mark.parametrize("crowd", [300, 3000])
def test_thinning_keeps_the_ends_and_evens_the_gaps(crowd):
    along = np.sort(np.random.default_rng(0).random(crowd) ** 2)
    kept = along[spread(np.c_[along, -1e6 * along], 11)]
    assert len(kept) == 11 and (kept[0], kept[-1]) == (along[0], along[-1])
    assert np.diff(kept).min() > 0.05 and np.diff(kept).max() < 0.16


def test_additions_halve_the_gaps_of_a_straight_front():
    along = np.linspace(0, 1, 101)
    rows, room = best_additions(np.c_[along, 1 - along], np.array([[0.0, 1], [1, 0]]), 3)
    assert rows[0] == 50 and sorted(rows) == [25, 50, 75]
    assert room == pytest.approx(0.495 / 0.705)
