import numpy as np
import pytest
from scipy.signal import lsim

from models import quarter_car


@pytest.mark.parametrize("design", [[2.6, 3.0, -0.5], [2.5, 1.3, 3.2, 2, 2], [2.8, 3.0, 2.9, -1, 1]])
def test_the_ride_agrees_with_the_cars_transfer_functions(design):
    spring, (stiffness, relaxation) = 10 ** design[0], 10 ** np.reshape(design[1:], (2, -1))
    s = np.poly1d([1, 0])
    top, bottom = np.poly1d([spring]), np.poly1d([1])  # the suspension's force over its stretch
    for k, time in zip(stiffness, relaxation, strict=True):
        top, bottom = top * (s + 1 / time) + float(k) * s * bottom, bottom * (s + 1 / time)
    body = 325 * s**2 * bottom + top
    whole = body * ((65 * s**2 + 232_500) * bottom + top) - top * top
    transfers = (232_500 * s**2 * top * bottom, 232_500 * body * bottom - whole)
    times = quarter_car.DISTANCE / 26.667
    peaks = [np.abs(lsim((part.c, whole.c), quarter_car.ROAD, times)[1]).max() for part in transfers]
    assert quarter_car.ride(np.array(design)) == pytest.approx(peaks, rel=1e-6)


def test_the_road_has_its_stated_roughness():
    assert quarter_car.ROAD.std() == pytest.approx(0.005) and quarter_car.ROAD[0] == 0
