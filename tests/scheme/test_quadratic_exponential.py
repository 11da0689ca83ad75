"""Andersen's step for square-root diffusions."""

import math

import numpy as np
import pytest
from support import ENGINES, SCORE, assert_mean, seeded_estimate, simulated, solve, study

import levysim
from levysim.sde.square_roots import square_roots

QE = {"QE": {"step": "quadratic-exponential"}}


def variance(kappa=0.5, theta=0.04, xi=1, x0=0.04):
    drift, diffusion = f"{kappa} * ({theta} - v)", f"{xi} * sqrt(v)"
    return {"x0": x0, "drift": drift, "diffusion": diffusion, "bounds": [0, "inf"]}


# Andersen's (2008) case I.
FAR_FROM_FELLER = {
    "states": {"S": {"x0": 100, "diffusion": "sqrt(v) * S"}, "v": variance()},
    "correlation": {"S v": -0.9},
    "T": 10,
}
CALL_AT_100 = 13.084670


@pytest.mark.parametrize("xi", [0.1, 1])  # one for each of the two laws
@pytest.mark.parametrize("kappa", [2, 0])
def test_one_step_has_the_exact_mean_and_variance(kappa, xi):
    v = simulated({"states": {"v": variance(kappa, 0.1, xi)}}, k=0, paths=100_000, methods=QE)["v"]
    decay = math.exp(-kappa)
    memory = (1 - decay) / kappa if kappa else 1.0
    mean = 0.1 + (0.04 - 0.1) * decay
    assert_mean(v, mean)
    assert_mean((v - mean) ** 2, xi**2 * memory * (0.04 * decay + 0.1 * (1 - decay) / 2))


def test_64_steps_price_a_call():

    quantities = {"call": "max(S - 100, 0)"}
    values = simulated(FAR_FROM_FELLER, k=6, paths=100_000, methods=QE, quantities=quantities)
    assert_mean(values["call"], CALL_AT_100)
    assert_mean(values["S"], 100)


def test_other_states_keep_their_moments():
    """The log price is no multiple of itself, and r has the noise of v without its root."""
    states = {
        "v": variance(1, 0.09, 0.6, x0=0.09) | {"diffusion": {"W": "0.6 * sqrt(v)"}},
        "y": {"drift": "-v / 2", "diffusion": {"B": "sqrt(v)"}},
        "r": {"diffusion": {"W": 1}},
    }
    sde = {"states": states, "correlation": {"W B": -0.5}}
    values = simulated(sde, k=4, paths=100_000, methods=QE)
    assert_mean(values["y"], -0.045)
    assert_mean(np.exp(values["y"]), 1)
    assert_mean(values["r"], 0)
    assert_mean(values["r"] ** 2, 1)


@pytest.mark.slow
def test_the_engines_agree():
    price = {"x0": 100, "drift": "0.05 * S", "diffusion": "sqrt(v) * S", "jump": "S * (exp(z) - 1)"}
    sde = FAR_FROM_FELLER | {"states": {"S": price, "v": variance(xi=0.4) | {"jump": "z / 9"}}}
    measure = {"type": "normal", "rate": 1, "mean": -0.1, "sd": 0.2}
    both = study(sde=sde | {"T": 2}, measure=measure, methods=QE, quantities={"low": "inf(S)"})
    compiled, plain = (solve(both, engine) for engine in ENGINES)
    for name, values in (compiled.states | compiled.accumulators).items():
        np.testing.assert_allclose(values, (plain.states | plain.accumulators)[name], atol=1e-6)


@pytest.mark.slow
def test_an_estimate_takes_it_far_from_fellers_condition():
    outcome = seeded_estimate(0.05, sde=FAR_FROM_FELLER, quantities={"call": "max(S - 100, 0)"})
    assert set(outcome.levels["step"]) == {"quadratic-exponential"}
    assert abs(outcome.estimates["value"].item() - CALL_AT_100) < SCORE * 0.05


@pytest.mark.parametrize(
    ("changes", "is_one"),
    [
        ({"diffusion": "(0.3 * max(v, 0))^0.5", "drift": "1 + t - max(v, 0)"}, True),
        ({"diffusion": "v^0.6"}, False),
        ({"diffusion": "t * sqrt(v)"}, False),
        ({"diffusion": "sqrt(v) + 0.1"}, False),
        ({"drift": "1 - v^2"}, False),
        ({"drift": "(v > 1) - v"}, False),
        ({"drift": "-0.1 - v"}, False),
        ({"bounds": [0, 1]}, False),
    ],
)
def test_a_square_root_diffusion_is_known_by_its_form(changes, is_one):
    config = {"sde": {"states": {"v": variance() | changes}}}
    assert bool(square_roots(levysim.build(config).sde)) == is_one
    if not is_one:
        with pytest.raises(levysim.InputError, match="no state is a square-root diffusion"):
            levysim.build(config | {"methods": QE})


@pytest.mark.parametrize(
    ("step", "is_unstable"), [("euler", True), ("quadratic-exponential", False)]
)
def test_a_fast_reversion_leaves_it_stable(step, is_unstable):
    config = {
        "sde": {
            "drift": "4 - 100 * x",
            "diffusion": "sqrt(x) / 2",
            "x0": 0.04,
            "bounds": [0, "inf"],
        },
        "methods": {"M": {"step": step}},
        "grids": {"benchmark": 10, "coarse": [3, 4]},
        "monte_carlo": {"loops": 2, "paths": 100},
    }
    assert levysim.run(config).errors["caveat"].str.contains("unstable").any() == is_unstable
