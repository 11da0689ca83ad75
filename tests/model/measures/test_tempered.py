"""The tempered stable measure, against special functions."""

import mpmath
import numpy as np
import pytest
from support import measure_of

RADII = np.array([1e-9, 1e-4, 0.013, 0.3, 0.77])


@pytest.mark.parametrize("alpha", [0, 0.05, 0.5, 1 - 1e-12, 1, 1.5, 1.95])
def test_tempered_stable_against_incomplete_gamma_functions(alpha):
    side = measure_of({"type": "tempered-stable", "alpha": alpha, "c": 2, "lambda": 3}).plus

    def moment(order, low, high):
        with mpmath.workdps(40):
            power = order - mpmath.mpf(alpha)
            return float(2 * 3**-power * mpmath.gammainc(power, 3 * low, 3 * high))

    radii = np.append(RADII, 9.0)
    tails = np.array([moment(0, r, mpmath.inf) for r in radii])
    np.testing.assert_allclose(side.tail(radii), tails, rtol=1e-10)
    np.testing.assert_allclose(side.radius(tails), radii, rtol=1e-9)
    np.testing.assert_allclose(
        side.mean_above(radii), [moment(1, r, mpmath.inf) for r in radii], rtol=1e-10
    )
    np.testing.assert_allclose(
        side.variance_below(radii), [moment(2, 0, r) for r in radii], rtol=1e-10
    )
