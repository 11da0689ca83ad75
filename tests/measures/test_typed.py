"""Typed densities, against built-in measures and closed forms."""

import numpy as np
import pytest
from scipy import special, stats
from support import GAMMA, TEMPERED, measure_of, sides, truncated, typed_density

import levysim

RADII = np.array([1e-9, 1e-4, 0.013, 0.3, 0.77])


@pytest.mark.parametrize(
    ("built_in", "typed"),
    [
        *(
            (truncated(a), typed_density(f"abs(z)^(-1 - {a})", support=[-1, 1]))
            for a in (0.05, 1, 1.95)
        ),
        ({"type": "stable", "alpha": 1.1, "c": 3}, typed_density("3 / abs(z)^2.1")),
        (TEMPERED, typed_density(sides("0.5 * exp(-4*z) / z^2.2", "2 * exp(2.5*z) / (-z)^1.4"))),
        (GAMMA, typed_density("3 * exp(-2*z) / z", support=[0, "inf"])),
        # The same with cancellation near 0, and with overflow far out.
        (GAMMA, typed_density("3 * exp(-2*z) / log(1 + z) * log1p(z) / z", support=[0, "inf"])),
        (GAMMA, typed_density("3 * exp(z) / exp(3*z) / z", support=[0, "inf"])),
    ],
)
def test_a_typed_density_equals_the_built_in_measure(built_in, typed):
    for (sign, exact), (typed_sign, side) in zip(
        measure_of(built_in), measure_of(typed), strict=True
    ):
        assert sign == typed_sign
        assert side.index == pytest.approx(exact.index, abs=1e-8)
        for name in ("tail", "mean_above", "variance_below"):
            np.testing.assert_allclose(
                getattr(side, name)(RADII), getattr(exact, name)(RADII), rtol=1e-8
            )
        np.testing.assert_allclose(side.radius(exact.tail(RADII)), RADII, rtol=1e-8)


@pytest.mark.parametrize(("mean", "std"), [(-0.1, 0.2), (0.5, 0.001)])
def test_a_finite_measure(mean, std):
    text = f"5 * exp(-(z - {mean})^2 / (2 * {std}^2)) / ({std} * sqrt(2 * pi))"
    side, law = measure_of(typed_density(text)).plus, stats.norm(mean, std)
    assert side.mass == pytest.approx(5 * law.sf(0), rel=1e-10)
    masses = side.mass * np.array([1e-12, 0.01, 0.5, 0.999])
    np.testing.assert_allclose(side.radius(masses), law.isf(masses / 5), rtol=1e-8)
    assert side.radius(np.array([side.mass * 1.01])) == 0


@pytest.mark.parametrize(
    ("text", "mass"),
    [
        ("max(0, 1 - abs(z))", 0.5),
        ("1 + sign(0.7 - abs(z))", 1.4),
        ("1 / sqrt(abs(z)) * exp(-z^4)", special.gamma(1 / 8) / 4),
    ],
)
def test_a_density_that_ends_by_itself(text, mass):
    assert measure_of(typed_density(text)).minus.mass == pytest.approx(mass, rel=1e-9)


def test_a_support_away_from_zero():
    uniform = measure_of(typed_density("2", support=[0.5, 2]))
    assert uniform.minus is None
    np.testing.assert_allclose(uniform.plus.tail(np.array([0.1, 1, 3])), [3, 2, 0], atol=1e-13)
    np.testing.assert_allclose(uniform.plus.radius(np.array([1, 2.9])), [1.5, 0.55], rtol=1e-12)


def test_a_density_whose_formula_overflows_inside_its_tail_is_refused():
    """Meixner's density, with the variance 1 / (4 cos²(β / 2)) for these parameters."""
    with pytest.raises(levysim.InputError, match="overflows near z = 11"):
        measure_of(typed_density("2 * exp(6.26 * z) / (z * sinh(2 * pi * z))"))
    measure = measure_of(typed_density("2 * exp(2 * z) / (z * sinh(2 * pi * z))"))
    variance = sum(side.variance_below(np.array(1e3)) for _, side in measure)
    assert variance == pytest.approx(1 / (4 * np.cos(0.5) ** 2), rel=1e-8)
