"""Time integrals of singular coefficients, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, special
from support import AR, sides, study, truncated


def test_a_time_factor_that_cancels_at_zero():
    (plan,) = study(
        sde={"jump": "z / (1 - exp(-t))^0.25"}, measure=truncated(1), methods={"AR": AR}
    ).plan.methods
    exact = 2 * np.arctanh(np.sqrt(1 - np.exp(-1)))
    assert plan.scheme.grids[0].time_integrals.table(1.0)[0] == pytest.approx(0.1 * exact, rel=1e-8)


def test_a_singular_coefficient_that_cancels_at_zero():
    """Near alpha = 2, half of this variance comes from sizes at which exp(z) - 1 is noise."""
    tested = study(
        sde={"jump": "t^-0.4 * x * (exp(z) - 1)", "T": 3}, measure=truncated(1.95, c=sides(1, 0))
    )
    variance, compensator = tested.plan.methods[0].scheme.grids[0].time_integrals.table(0.7)
    small = integrate.quad(
        lambda z: special.exprel(z) ** 2, 0, 0.05, weight="alg", wvar=(-0.95, 0)
    )[0]
    large = integrate.quad(lambda z: np.expm1(z) * z**-2.95, 0.05, 1)[0]
    assert variance == pytest.approx(small * 0.7**0.2 / 0.2, rel=1e-8)
    assert compensator == pytest.approx(large * 0.7**0.6 / 0.6, rel=1e-9)


@pytest.mark.parametrize(("pole", "power"), [(0.8, 0.1), (0.5, 0.2)])
def test_an_integrable_pole_after_the_start(pole, power):
    sde = {"jump": f"abs(t - {pole})^-{power} * z"}
    tested = study(sde=sde, measure=truncated(1), methods={"M": AR | {"eps": 1}}, coarse=[])
    (plan,) = tested.plan.methods
    order = 1 - 2 * power
    variance = plan.scheme.grids[0].time_integrals.table(np.array([1.0]))[0, 0]
    assert variance == pytest.approx(2 * (pole**order + (1 - pole) ** order) / order, rel=1e-6)
