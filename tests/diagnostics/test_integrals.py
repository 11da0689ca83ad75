"""The warnings on integrals that miss their accuracy."""

import pytest
from diagnosed import codes_of
from support import AR, assert_mean, simulated, study, truncated

import levysim
from levysim.diagnostics import checks
from levysim.messages import Code


@pytest.mark.parametrize(
    "jump", ["z * (sin(1e7 * t) > 0.5)", "z * (1 + sin(1e7 * t))", "z * (sin(1e6 * z) > 0.999)"]
)
def test_what_cannot_be_resolved_is_refused(jump):
    with pytest.raises(levysim.InputError, match=r"sde.jump: .* too fast to be integrated"):
        study(sde={"jump": jump}, methods={"M": AR}, coarse=[], paths=8)


def test_a_slight_ripple_that_cannot_be_resolved_is_warned_of():
    sde = {"jump": "z * (1 + 1e-4 * sin(1e7 * t))"}
    tested = study(sde=sde, methods={"M": AR}, coarse=[], paths=8)
    assert Code.UNRESOLVED_INTEGRAL in codes_of(levysim.simulate(tested))


def test_raw_jumps_need_no_integral():
    """They are taken for a third of the time."""
    sde = {"jump": "sin(1e7 * t) > 0.5", "compensate": "none"}
    assert_mean(simulated(sde, 2, measure={"type": "poisson", "rate": 6})["x"], 2)


@pytest.mark.slow
def test_a_rough_coefficient_is_reported():
    outcome = levysim.simulate(study(sde={"jump": "atan(x * sign(z) * abs(z)^1.3)", "x0": 1}))
    assert {Code.ROUGH_QUADRATURE, Code.QUADRATURE_AT_EXTREMES} & codes_of(outcome)


def wrong_covariances(jump):
    sde = {"states": {"a": {"jump": "z"}, "b": {"jump": jump}}}
    tested = study(
        sde=sde, measure=truncated(1.2), methods={"AR": {"cutting": "fixed", "eps": 0.1}}
    )
    found = checks.before_running(tested.plan, [])
    return [each.facts for each in found if each.code is Code.WRONG_COVARIANCES]


def test_an_even_coefficient_is_uncorrelated_with_a_symmetric_driver():
    (facts,) = wrong_covariances("abs(sin(z * (1 + t)))")
    assert facts["key"] == "sde.states.b.jump" and abs(facts["correlation"]) < 0.005


@pytest.mark.parametrize("jump", ["sin(z * (1 + t))", "-atan((2 + cos(b)) * z)"])
def test_a_smooth_coefficient_needs_no_warning(jump):
    assert not wrong_covariances(jump)
