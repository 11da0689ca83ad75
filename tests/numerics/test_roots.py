"""Bisection, crossings and extrema, against known points."""

import numpy as np
import pytest

from levysim.numerics import roots


@pytest.mark.parametrize("boundary", [0.0, 1e-200, -0.3, 7e250])
def test_the_last_float_inside_is_exact_from_either_side(boundary):
    low, high = np.array([-1e300]), np.array([1e300])
    assert roots.last_inside(lambda x: x <= boundary, low, high) == boundary
    assert roots.last_inside(lambda x: x > boundary, high, low) == np.nextafter(boundary, np.inf)


@pytest.mark.parametrize("most", [roots.MAX_CROSSINGS, roots.MAX_TABLE_CROSSINGS])
@pytest.mark.parametrize("levels", [1.0, np.arange(5.0)])
def test_crossings_are_found_rising_and_falling(levels, most):
    found = roots.crossings(lambda x: 0.5 + x * x, np.array([-2.0, 0.0, 2.0]), levels, most)
    positive = np.sqrt([0.5, 1.5, 2.5, 3.5])
    np.testing.assert_allclose(found.points, [*-positive[::-1], *positive], rtol=1e-15)
    assert not len(found.unresolved)


def test_a_piece_with_too_many_crossings_is_reported():
    found = roots.crossings(lambda x: x, np.array([0.5, 2.5, 99.0]), 1.0, most=10)
    assert (found.points.tolist(), found.unresolved.tolist()) == ([1, 2], [99])


def test_an_extremum_is_found_at_a_kink():
    found = roots.extrema(lambda x: np.abs(x - 0.3), np.linspace(-1, 1, 5))
    assert found == pytest.approx([0.3], rel=1e-15)
