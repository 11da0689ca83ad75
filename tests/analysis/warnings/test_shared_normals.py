"""The warning that a quadrature's small jumps are not in step with their driver's."""

import pytest
from support import study, truncated

from levysim.analysis.warnings import general


def warnings_for(jump):
    sde = {"states": {"a": {"jump": "z"}, "b": {"jump": jump}}}
    tested = study(
        sde=sde, measure=truncated(1.2), methods={"AR": {"cutting": "fixed", "eps": 0.1}}
    )
    return [text for text in general.before_running(tested.plan, []) if "covariances" in text]


def test_an_even_coefficient_is_uncorrelated_with_a_symmetric_driver():
    (warning,) = warnings_for("abs(sin(z * (1 + t)))")
    assert "sde.states.b.jump" in warning and "0.00," in warning


@pytest.mark.parametrize("jump", ["sin(z * (1 + t))", "-atan((2 + cos(b)) * z)"])
def test_a_smooth_coefficient_needs_no_warning(jump):
    assert not warnings_for(jump)
