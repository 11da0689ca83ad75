"""The relations == and !=."""

import pytest
from scipy import stats
from support import assert_mean, simulated, truncated

import levysim

TENTHS = {"jump": 0.1, "compensate": "none"}


def test_they_allow_for_rounding():
    """Three jumps of 0.1 add up to 0.30000000000000004."""
    quantities = {"is": "x == 0.3", "not": "x != 0.3", "was": "first(x == 0.3) < T"}
    values = simulated(TENTHS, k=1, measure={"type": "poisson", "rate": 3}, quantities=quantities)
    assert_mean(values["is"], stats.poisson.pmf(3, 3))
    assert_mean(values["was"], stats.poisson.sf(2, 3))
    assert (values["is"] + values["not"] == 1).all()


def test_a_jumps_size_can_be_compared():
    measure = {"type": "points", "sizes": [0.1, 0.3, -0.7], "rates": [1, 2, 4]}
    values = simulated(TENTHS | {"jump": "z == 0.3"}, k=1, measure=measure)
    assert_mean(values["x"], 2)


def test_a_drift_passes_a_level():
    values = simulated({"drift": "1 + x", "stop": "x == 1"}, k=12, paths=1, quantities={"q": "t"})
    assert values["q"] == pytest.approx(0.6931, abs=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"quantities": {"q": "x == 0"}},
        {"quantities": {"q": "sup(x) != 1"}},
        {"quantities": {"q": "first(x^2 == 1) < T"}},
        {"sde": {"diffusion": 1, "stop": "x == 1"}},
        {"sde": {"diffusion": 1, "events": [{"when": "x == 1", "set": {"x": 0}}]}},
        {"sde": {"drift": "x != 0"}, "measure": truncated(1)},
    ],
)
def test_they_are_refused_for_a_state_that_diffuses(changes):
    with pytest.raises(levysim.InputError, match="== or != compares x"):
        levysim.build({"sde": {"diffusion": 1}} | changes)


def test_a_step_function_of_such_a_state_can_be_compared():
    values = simulated({"diffusion": 1}, k=1, quantities={"q": "floor(x) == 0"})
    assert_mean(values["q"], stats.norm.cdf(1) - 0.5)
