"""The caveat on errors that are floating-point noise."""

import pytest
from support import NO_JUMPS, findings_of, run_verdict_case, study, warning_on

import levysim


@pytest.mark.parametrize("name", ["large-start", "rounding-noise"])
def test_rounding(name):
    results = run_verdict_case(name, {"monte_carlo.paths": 200})
    assert (results.errors["caveat"] == "rounding").all() and results.rates["rate"].isna().all()
    assert (results.differences["ahead"] == "").all() and "is ahead" not in findings_of(results)
    assert "floating-point noise" in warning_on(results, "rounding")


def test_a_small_error_is_not_rounding():
    decayed = study(
        sde={"drift": "-50 * x", "x0": 1}, measure=NO_JUMPS, benchmark=16, coarse=[10, 11], paths=2
    )
    results = levysim.run(levysim.build(decayed.config, {"error": "terminal"}))
    assert results.errors["error"].max() < 1e-21 and (results.errors["caveat"] == "").all()


def test_rounding_noise_is_the_reason_given():
    reasons = run_verdict_case("rounding-noise", {"monte_carlo.paths": 200}).differences[
        "no_verdict_because"
    ]
    assert (reasons == "the errors are rounding noise").all()
