"""Rates of large jumps."""

import numpy as np
from scipy.integrate import quad

from levysim.model.rates import HighestRate, JumpRate


def test_the_highest_of_several_levels():
    levels = (
        JumpRate(30.0),
        JumpRate(20.0, 0.2, 500.0),
        JumpRate(2.0, 0.9, 500.0),
        JumpRate(1.0, 0.1, 500.0),
    )
    highest, times = HighestRate(levels), np.geomspace(1e-6, 3, 40)
    assert len(highest.kinks) == 3
    np.testing.assert_allclose(
        highest(times), np.max([level(times) + 0 * times for level in levels], 0)
    )
    exact = [
        quad(lambda s: max(level(s) for level in levels), 0, t, points=highest.kinks, limit=200)[0]
        for t in times[-8:]
    ]
    np.testing.assert_allclose(highest.integral(times[-8:]), exact, rtol=1e-8)
    np.testing.assert_allclose(highest.inverse_integral(highest.integral(times)), times, rtol=1e-11)
