"""Features in state that are narrower than a coarse step, and states that rounding freezes."""

import math

import numpy as np
import pytest
from diagnosed import codes_of
from scipy.integrate import cumulative_trapezoid
from support import SEED, assert_mean, sampler_of, seeded_estimate

import levysim
from levysim.diagnostics.rounding import lost_movement
from levysim.messages import Code
from levysim.mlmc.indicators import boundary_points
from levysim.mlmc.length_scales import k_for_boundaries, k_for_coefficients
from levysim.mlmc.levels import Hierarchy
from levysim.mlmc.plateaus import k_for_length_scales
from levysim.mlmc.statistics import LevelStatistics

HARMLESS = 1e-3


def sde_of(**sde):
    return levysim.build({"sde": sde}).settings.sde


def barrier(height, width):
    """Return the drift of the potential height * exp(-((x - 0.5) / width)^2)."""
    return f"{2 * height / width**2} * (x - 0.5) * exp(-((x - 0.5) / {width})^2)"


@pytest.mark.parametrize("width", [0.02, 0.001])
@pytest.mark.parametrize("centre", [0, 0.5])
def test_the_step_must_be_about_as_short_as_a_barrier_is_wide(width, centre):
    drift = barrier(3, width).replace("0.5", str(centre))
    k = k_for_coefficients(sde_of(drift=drift, diffusion=1), "x", -1, 2, HARMLESS)
    assert width / 4 < math.sqrt(2**-k) < 2 * width


@pytest.mark.parametrize("quantity", ["inf(x) < 0", "inf(x)"])
def test_a_long_horizon_hides_no_dip_on_the_way_to_an_extreme(quantity):
    """The chance is 0.1205, and grids of 2^7 to 2^12 steps all give 0.14."""
    diffusion = "1.46 + 1.15 * (x - 1) / (1 + 0.74 * (x - 1)^2)"
    sde = {"drift": 0.727, "diffusion": diffusion, "x0": 4.59, "T": 1570}
    study = levysim.build({"sde": sde, "quantities": {"q": quantity}, "tolerance": 0.003})
    stats = LevelStatistics(sampler_of(Hierarchy(study.settings)), 0)
    stats.sampler.extend({stats.pair(8): 1}, None)
    assert k_for_length_scales(stats, 8, 0) > 12


@pytest.mark.parametrize(
    "sde",
    [
        {"drift": "x - x^3", "diffusion": 1},
        {"drift": "1 - x", "diffusion": "sqrt(abs(x))"},
        {"drift": "1 / x", "diffusion": 1, "x0": 1},
        {"drift": "-sign(x)", "diffusion": "1 + (x > 0.3)"},
        {"drift": barrier(0.01, 0.001), "diffusion": 1},
        {"drift": barrier(3, 0.001), "diffusion": 1, "stop": "x > 0.3"},
    ],
    ids=["well", "root", "pole", "steps", "low barrier", "beyond the stop"],
)
def test_other_coefficients_ask_for_no_fine_grid(sde):
    assert k_for_coefficients(sde_of(**sde), "x", -1, 2, HARMLESS) < 4


def test_the_step_must_be_shorter_than_a_target():
    states = {"x": {"x0": 0.5, "diffusion": 1}, "y": {"diffusion": 1}}
    sde = sde_of(states=states, stop="x^2 + y^2 <= 0.002^2")
    step = 2 ** -k_for_boundaries(sde, boundary_points(sde, []))
    assert math.sqrt(step) == pytest.approx(0.002 / 2, rel=0.01)


@pytest.mark.slow
def test_the_passage_time_over_a_thin_barrier():
    x = np.linspace(0, 1, 100_001)
    potential = 3 * np.exp(-(((x - 0.5) / 0.02) ** 2))
    inner = cumulative_trapezoid(np.exp(-potential), x, initial=0)
    truth = cumulative_trapezoid(np.exp(potential) * inner, x)[-1]
    sde = {"drift": barrier(3, 0.02), "diffusion": "sqrt(2)", "reflect": [0, "inf"], "T": 30}
    outcome = seeded_estimate(0.02, sde=sde | {"stop": "x >= 1"}, quantities={"q": "t"})
    assert outcome.converged and outcome.levels["k"].max() > 17
    assert abs(outcome.estimates["value"][0] - truth) < 3 * 0.02


@pytest.mark.slow
def test_simulated_paths_feel_a_thin_barrier():
    """Without the barrier, a quarter of the paths would leave on the right."""
    x = np.linspace(0, 1, 100_001)
    scale = cumulative_trapezoid(np.exp(5 * np.exp(-(((x - 0.5) / 0.01) ** 2))), x)[-1]
    sde = {"drift": barrier(5, 0.01), "diffusion": "sqrt(2)", "x0": 0.25, "T": 10}
    config = {
        "sde": sde | {"stop": "x <= 0 or x >= 1"},
        "monte_carlo": {"paths": 1000, "seed": SEED},
    }
    outcome = levysim.simulate(config)
    assert_mean(outcome.terminal["Euler"] > 0.5, 0.25 / scale)
    assert not outcome.warnings


def test_a_narrow_peak_that_every_path_crosses_is_no_unseen_event():
    table = {"at": [0, 17.3, 17.31, 17.32, 30], "values": [0.01, 0.01, 50, 0.01, 0.01]}
    sde = {"drift": 1, "diffusion": 0.002, "T": 30, "tables": {"w": table}}
    outcome = seeded_estimate(0.016, sde=sde, quantities={"q": "integral(w(x))"})
    assert outcome.converged and abs(outcome.estimates["value"][0] - 0.7999) < 3 * 0.016


@pytest.mark.slow
def test_a_peak_that_all_grids_step_over_is_not_left_out():
    sde = {"drift": 1, "diffusion": 0.002, "T": 30}
    integral = "integral(exp(-((x - 17.3) / 1e-7)^2)) / 1e-7"
    assert not seeded_estimate(0.01, sde=sde, quantities={"q": integral}).converged


CLOCK = {"drift": "f - x", "diffusion": 1, "x0": "f + 5", "T": 3}
DECAYS = {
    "sde": {"jump": -1, "compensate": "none", "x0": 6e23, "T": 10},
    "measure": {"type": "poisson", "rate": 0.6},
}


@pytest.mark.parametrize(
    ("config", "quantity"),
    [
        ({"sde": CLOCK | {"parameters": {"f": 4.29e14}}}, "(x - f)^2"),
        ({"sde": {"drift": 0.01, "diffusion": 0.01, "x0": 3e13}}, "x - 3e13"),
        (DECAYS, "6e23 - x"),
    ],
    ids=["noise", "drift", "jumps"],
)
def test_moves_below_the_spacing_of_doubles_get_a_caveat(config, quantity):
    outcome = seeded_estimate("2%", **config, quantities={"q": quantity})
    assert outcome.estimates["caveat"].tolist() == ["rounding"]


def test_a_simulation_warns_of_a_state_that_rounding_freezes():
    def codes(frequency):
        sde = CLOCK | {"parameters": {"f": frequency}}
        return codes_of(levysim.simulate({"sde": sde, "grids": {"benchmark": 12}}))

    assert Code.ROUNDED_STEPS in codes(4.29e14) - codes(1e9)


def test_rounding_that_cannot_matter_raises_no_alarm():
    assert seeded_estimate("2%", **DECAYS, quantities={"q": "x"}).converged
    assert lost_movement(sde_of(drift="1 - 49 * x", x0="1 / 49"), "x", 20) == (0, 0)
    outcome = seeded_estimate(
        0.02, sde=CLOCK | {"parameters": {"f": 1e9}}, quantities={"q": "x - f"}
    )
    assert outcome.converged and abs(outcome.estimates["value"][0] - 5 * math.exp(-3)) < 3 * 0.02
