"""Neighbouring grids that agree and are all wrong, and kinks that no first path reaches."""

import math

import numpy as np
import pytest
from diagnosed import codes_of
from scipy import stats
from scipy.integrate import quad
from support import GBM, case, seeded_estimate, with_slow

import levysim
from levysim.messages import Code
from levysim.mlmc.estimator import Measured
from levysim.mlmc.statistics import LevelStatistics

TOLERANCES = 3


def chance_of_reaching_zero(drift, diffusion, start):
    """By the scale function, for a diffusion that drifts off to infinity."""

    def scale_density(x):
        return math.exp(-quad(lambda y: 2 * drift / diffusion(y) ** 2, 0, x)[0])

    return quad(scale_density, start, 60)[0] / quad(scale_density, 0, 60)[0]


def mean_excess(level, t):
    """E max(X(t) - level, 0), for dX = -X dt + dW from 0."""
    spread = math.sqrt(-math.expm1(-2 * t) / 2)
    return spread * stats.norm.pdf(level / spread) - level * stats.norm.sf(level / spread)


CASES = {
    "early-passage": chance_of_reaching_zero(2, lambda x: 1 + 2 / (1 + x**2), 1),
    "early-pulse": 365 + 500 * 2 / 2**3,
    "independent-walls": 0.5**2,
    "rare-early-stop": chance_of_reaching_zero(1, lambda x: 1 + 0.5 * math.exp(-x), 3),
    "rare-switch-in-a-drift": 1 + 1e5 * quad(lambda t: mean_excess(2.5, t), 0, 1, epsabs=0)[0],
    "stop-without-noise": quad(lambda x: 10 * math.log(x / 5) / 40, 80, 120)[0],
    "two-rare-jumps": 1 + 2e4 * 0.005**2,
    "two-walls": (math.exp(4 / 9) - math.exp(3.6 / 9)) / math.expm1(4 / 9),
}


@pytest.mark.parametrize(
    "name",
    with_slow(
        CASES,
        "early-passage",
        "independent-walls",
        "rare-early-stop",
        "rare-switch-in-a-drift",
        "two-rare-jumps",
        "two-walls",
    ),
)
def test_each_case_has_its_right_value(name):
    study = case(f"estimates/{name}")
    outcome = levysim.estimate(study)
    (value,) = outcome.estimates["value"]
    assert outcome.converged and not outcome.notes
    assert abs(value - CASES[name]) < TOLERANCES * study.tolerance.around(CASES[name])


def assert_right(tolerance, truth, **config):
    outcome = seeded_estimate(tolerance, **config)
    assert outcome.converged
    assert abs(outcome.estimates["value"][0] - truth) < TOLERANCES * tolerance


@pytest.mark.slow
def test_corrections_that_have_only_begun_to_grow_are_not_extrapolated():
    """A wall's steps are exact for constant coefficients, so all coarse grids share one law."""

    def density(x):
        return math.exp(-2 * quad(lambda y: 1 + 1.5 * math.exp(-y), 0, x)[0])

    truth = quad(lambda x: x * density(x), 0, 30)[0] / quad(density, 0, 30)[0]
    sde = {"drift": "-1 - 1.5 * exp(-x)", "diffusion": 1, "reflect": [0, "inf"], "T": 400}
    assert_right(0.008, truth, sde=sde, quantities={"q": "x"})


@pytest.mark.slow
def test_a_plateau_that_no_whole_path_could_leave_is_refused():
    """All is decided within 1e-12 of T."""
    sde = {"drift": 2, "diffusion": "1 + 2 / (1 + x^2)", "x0": 1, "T": 1e12}
    outcome = seeded_estimate(0.01, sde=sde, quantities={"q": "inf(x) < 0"})
    assert not outcome.converged and codes_of(outcome) & {Code.TOO_NARROW}


@pytest.mark.parametrize(
    ("sde", "quantity"),
    [
        (GBM, "max(x - 1, 0)"),
        ({"drift": 1, "diffusion": 1, "x0": 1, "T": 1000}, "inf(x) < 0"),
        ({"drift": -1, "diffusion": 1, "reflect": [0, "inf"], "T": 1000}, "x"),
    ],
    ids=["mild", "exact bridge", "exact wall"],
)
def test_the_checks_leave_a_sound_coarse_grid_alone(sde, quantity):
    outcome = seeded_estimate(0.01, sde=sde, quantities={"q": quantity})
    assert outcome.converged and outcome.levels["k"].max() <= 8


@pytest.mark.slow
def test_rounding_at_a_boundary_is_no_gap():
    sde = {"drift": 0.208, "diffusion": 1.79, "x0": 1.34, "stop": "x <= 0 or x >= 2.45", "T": 30}
    pull = 2 * 0.208 / 1.79**2
    ends_high = math.expm1(-pull * 1.34) / math.expm1(-pull * 2.45)
    assert_right(0.004, (2.45 * ends_high - 1.34) / 0.208, sde=sde, quantities={"q": "t"})


def test_unstable_grids_without_noise_do_not_round_the_sum_away():
    """All of a dose passes through c, which clears at the rate 0.2."""
    states = {"a": {"drift": "-3 * a"}, "c": {"drift": "3 * a - 0.2 * c"}}
    sde = {"states": states, "T": 168, "events": [{"at": 100, "set": {"a": "a + 500"}}]}
    assert_right(25, 500 / 0.2, sde=sde, quantities={"q": "integral(c)"})


@pytest.mark.slow
def test_the_candidates_of_thinning_are_no_proof_of_a_fine_grid():
    """In the stationary law, the drift balances the halvings: 10 = 0.005 E x²."""
    sde = {"drift": 10, "jump": "-x / 2", "compensate": "none", "x0": 1, "T": 300}
    measure = {"type": "poisson", "rate": 0.01, "intensity": "x"}
    assert_right(20, 2000, sde=sde, measure=measure, quantities={"q": "x^2"})


@pytest.mark.slow
def test_a_daily_pulse_is_followed_over_years():
    def pulse(t):
        return math.sin(2 * math.pi * t) ** 8 * math.exp(-0.01 * (1 - t))

    truth = quad(pulse, 0, 0.5)[0] * math.expm1(-10.24) / math.expm1(-0.01)
    sde = {"drift": "-0.01 * x + max(sin(2 * pi * t), 0)^8", "diffusion": 0.01, "T": 1024}
    assert_right(0.1, truth, sde=sde, quantities={"q": "x"})


@pytest.mark.slow
def test_paths_that_end_early_are_not_charged_for_the_whole_horizon():
    """Kramers' escape time is a double integral of the stationary density."""

    def density(x):
        return math.exp(4 * x**2 - 2 * x**4)

    truth = quad(lambda y: 8 * quad(density, -4, y)[0] / density(y), -1, 1)[0]
    sde = {"drift": "x - x^3", "diffusion": 0.5, "x0": -1, "stop": "x >= 1", "T": 1e5}
    outcome = seeded_estimate("3%", sde=sde, quantities={"q": "t"})
    assert outcome.converged
    assert outcome.estimates["value"][0] == pytest.approx(truth, rel=TOLERANCES * 0.03)


@pytest.mark.slow
def test_a_band_in_a_drift_that_the_far_grid_steps_over_is_found():
    states = {
        "x": {"drift": 1},
        "y": {"drift": "1000 * (abs(x - 37.3) < 0.001)", "diffusion": 0.01},
    }
    assert_right(0.05, 2, sde={"states": states, "T": 100}, quantities={"q": "y"})


RARE = stats.norm.sf(3.9)
BROWNIAN = {"x": {"diffusion": 1}}


@pytest.mark.slow
def test_a_kink_in_an_event_is_sought():
    sde = {
        "states": BROWNIAN | {"y": {"x0": 1, "diffusion": 0.1}},
        "events": [{"at": 1, "set": {"y": "y + 2e4 * (x > 3.9)"}}],
        "T": 1.5,
    }
    assert_right(0.1, 1 + 2e4 * RARE, sde=sde, quantities={"q": "y"})


@pytest.mark.slow
def test_a_kink_in_an_intensity_is_sought():
    states = BROWNIAN | {"y": {"x0": 1, "diffusion": 0.1, "jump": 1e4, "compensate": "none"}}
    measure = {"type": "poisson", "rate": 2, "intensity": "x > 3.2"}
    exposure = quad(lambda t: stats.norm.sf(3.2 / math.sqrt(t)), 0, 1, epsabs=0)[0]
    config = {"sde": {"states": states}, "measure": measure, "quantities": {"q": "y"}}
    assert_right(0.1, 1 + 1e4 * 2 * exposure, **config)


@pytest.mark.slow
def test_every_kink_inside_a_functional_is_followed():
    common = " + ".join(f"abs(x - {level:.2f})" for level in np.linspace(-0.5, 0.5, 20))
    quantity = f"at(1, 1e-9 * ({common}) + x^2 + 2e4 * (x > 3.9))"
    assert_right(0.1, 1 + 2e4 * RARE, sde={"diffusion": 1}, quantities={"q": quantity})


def test_levels_that_go_on_contradicting_each_other_give_a_caveat(monkeypatch):
    monkeypatch.setattr("levysim.mlmc.stopping.SEARCH_WORK", 1e8)
    mismatch = LevelStatistics.mismatch

    def shifted(*arguments):
        gap, se = mismatch(*arguments)
        return Measured(gap + 0.5, se)

    assert seeded_estimate(0.01, sde=GBM, quantities={"q": "x"}).converged
    monkeypatch.setattr(LevelStatistics, "mismatch", shifted)
    outcome = seeded_estimate(0.01, sde=GBM, quantities={"q": "x"})
    assert outcome.estimates["caveat"].tolist() == ["inconsistent"]


@pytest.mark.slow
def test_two_rare_jumps_are_found_beside_ordinary_noise():
    changes = {"sde.states.w": {"diffusion": 0.1}, "quantities.q": "1 + w + 2e4 * a * b"}
    outcome = levysim.estimate(case("estimates/two-rare-jumps", changes))
    assert outcome.converged
    assert abs(outcome.estimates["value"][0] - 1.5) < TOLERANCES * 0.02 * 1.5
