"""Multilevel estimates of hard problems: each gets the truth, or a caveat."""

import numpy as np
import pytest
from diagnosed import codes_of, facts_of
from scipy import stats
from scipy.integrate import quad
from support import AR, GBM, OMIT, SCORE, case, seeded_estimate, sides, slow, truncated

import levysim
from levysim.messages import Code


@pytest.mark.slow
def test_a_fixed_cutoff_is_tightened_for_every_method_and_quantity():
    methods = {
        "AR": AR | {"eps": 0.5},
        "DC": {"cutting": "dynamic", "eps": 0.1, "h": "match-jumps"} | OMIT,
    }
    outcome = seeded_estimate(
        0.05, measure=truncated(0.8), methods=methods, quantities={"a": "x^2", "b": "cos(3 * x)"}
    )

    exponent = 2 * quad(lambda z: (np.cos(3 * z) - 1) * z**-1.8, 0, 1)[0]
    assert outcome.converged and facts_of(outcome, Code.CUTOFF_BY_LEVEL).keys() == {"method"}
    assert (abs(outcome.estimates["value"] - [2 / 1.2, np.exp(exponent)] * 2) < 3 * 0.05).all()


@pytest.mark.parametrize(
    ("config", "tolerance", "caveat", "code"),
    [
        slow(
            {"measure": {"type": "stable", "alpha": 1.8}, "quantities": {"q": "x"}},
            0.1,
            "heavy-tail",
            Code.NO_VARIANCE,
        ),
        (
            {"sde": {"diffusion": 1}, "quantities": {"q": "abs(x)^-0.8"}},
            0.2,
            "heavy-tail",
            Code.HEAVY_ESTIMATE,
        ),
        (
            {"sde": {"diffusion": 1}, "quantities": {"q": "abs(x) > 8"}},
            "1%",
            "never-seen",
            Code.NEVER_SEEN,
        ),
        slow(
            {"sde": {"diffusion": 1}, "quantities": {"q": "x^2 + 1e9 * (x > 6)"}},
            0.1,
            "never-seen",
            Code.NEVER_SEEN,
        ),
        (
            {"sde": {"diffusion": 1}, "quantities": {"q": "exp(5 * x)"}},
            "5%",
            "heavy-tail",
            Code.HEAVY_ESTIMATE,
        ),
        (
            {
                "sde": {"diffusion": 1},
                "measure": {"type": "points", "sizes": 1e9, "rates": 1e-9},
                "quantities": {"q": "x"},
            },
            0.1,
            "never-seen",
            Code.NEVER_SEEN,
        ),
        ({"sde": GBM, "quantities": {"q": "x"}}, 1e-12, "limit", Code.LIMIT),
        ({"sde": {"diffusion": 1}, "quantities": {"q": "x"}}, "1%", "near-zero", Code.NEAR_ZERO),
        slow(
            {"sde": {"diffusion": 1}, "quantities": {"q": "first(x > 1)"}},
            0.1,
            "undefined",
            Code.UNDEFINED_QUANTITY,
        ),
        (
            {"sde": {"diffusion": "sqrt(x)", "x0": 0.1}, "quantities": {"q": "x"}},
            0.1,
            "undefined",
            Code.UNDEFINED_COEFFICIENT,
        ),
        slow(
            {"sde": {"drift": "x^2", "x0": 1}, "quantities": {"q": "log(x)"}},
            0.1,
            "bias",
            Code.UNRESOLVED,
        ),
        slow({"sde": {}, "quantities": {"q": "integral(t^-0.9)"}}, 0.1, "bias", Code.BIAS),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_tolerance_that_is_not_met_is_not_claimed(config, tolerance, caveat, code, monkeypatch):
    monkeypatch.setattr("levysim.mlmc.stopping.SEARCH_WORK", 4e8)
    outcome = seeded_estimate(tolerance, **config)
    assert not outcome.converged and outcome.estimates["caveat"].tolist() == [caveat]
    assert code in codes_of(outcome)


def test_an_unseen_event_that_ordinary_paths_outweigh_is_no_reason_to_give_up(monkeypatch):
    """The search for a path beyond 5 is over after the first round."""
    monkeypatch.setattr("levysim.mlmc.stopping.SEARCH_WORK", 1.0)
    outcome = seeded_estimate(0.002, sde={"diffusion": 1}, quantities={"q": "x + 100 * (x > 5)"})
    assert outcome.converged
    assert outcome.estimates["value"][0] == pytest.approx(100 * stats.norm.sf(5), abs=3 * 0.002)


@pytest.mark.parametrize(
    ("sde", "quantity", "truth"),
    [
        ({"drift": "x", "x0": 1}, "x", np.e),
        ({"drift": "100 * (0.7 < t < 0.701)", "diffusion": 0.1}, "x", 0.1),
        ({"drift": "cos(2 * pi * 64 * t)", "diffusion": 0.1}, "x", 0),
        ({"drift": "-200 * x", "diffusion": 2, "x0": 1}, "x^2", 0.01),
        ({"drift": "-x^3", "x0": 20}, "x", (2 + 1 / 400) ** -0.5),
        ({"drift": "if(t <= 0.36, 0, 3)", "diffusion": 0.1}, "x", 1.92),
        ({"diffusion": 0.1, "t0": 7, "T": 8}, "x + 3 * integral(t > 7.61)", 1.17),
        ({"diffusion": 1, "x0": 1}, "inf(abs(x)) < 1e-4", 2 * stats.norm.sf(0.9999)),
        ({"diffusion": 1}, "first(1 < x < 1.0001) <= T", 2 * stats.norm.sf(1)),
        ({"diffusion": 1}, "1000 * (x > 3.9) / 50", 20 * stats.norm.sf(3.9)),
    ],
    ids=str,
)
def test_what_coarse_levels_miss_or_spoil_is_found(sde, quantity, truth):
    tolerance = 0.0003 if 0 < truth < 0.02 else 0.005
    outcome = seeded_estimate(tolerance, sde=sde, quantities={"q": quantity})
    assert outcome.converged and abs(outcome.estimates["value"][0] - truth) < 3 * tolerance


CLAIMS = {"drift": 1.5, "jump": "-z", "compensate": "none", "T": 300, "x0": 0.01}
UP_TO_30 = {"type": "density", "density": 1, "support": [0, 30]}
SMALL_JUMPS = {"type": "cgmy", "C": 1, "G": 2000, "M": 2000, "Y": 0.5}


@pytest.mark.parametrize(
    ("config", "quantity", "truth"),
    [
        (
            {"sde": CLAIMS, "measure": {"type": "double-exponential", "rate": 1, "p": 1, "eta": 1}},
            "inf(x) < 0",
            np.exp(-0.01 / 3) / 1.5,
        ),
        (
            {
                "sde": {"jump": "z < 1", "compensate": "none", "T": 10},
                "measure": UP_TO_30,
                "methods": {"AR": AR},
            },
            "x <= 10",
            stats.poisson.cdf(10, 10),
        ),
        (
            {
                "sde": {"jump": "z < x / 20", "compensate": "none", "x0": 2, "T": 10},
                "measure": UP_TO_30,
            },
            "x",
            2 * np.exp(0.5),
        ),
        (
            {
                "sde": {"diffusion": 0.01},
                "measure": {"type": "normal", "rate": 5, "mean": 0, "sd": 0.01},
                "methods": {"AR": {"cutting": "fixed", "eps": "theory"} | OMIT},
            },
            "x^2",
            6e-4,
        ),
        slow(
            {
                "sde": {"diffusion": 0.003},
                "measure": SMALL_JUMPS,
                "methods": {"AR": {"cutting": "fixed", "eps": "theory"} | OMIT},
            },
            "x^2",
            0.003**2 + np.sqrt(np.pi) * 2000**-1.5,
        ),
    ],
    ids=["ruin", "counts", "thinning", "few small jumps", "many small jumps"],
)
def test_jumps_that_the_first_levels_do_not_show_are_found(config, quantity, truth):
    outcome = seeded_estimate("2%", **config, quantities={"q": quantity})
    assert outcome.converged and outcome.estimates["value"][0] == pytest.approx(truth, rel=3 * 0.02)


@pytest.mark.slow
def test_a_gaussian_term_does_not_decide_ruin_from_a_near_barrier():
    """Gamma claims. By Pollaczek and Khinchine, ruin from 0.01 has a chance of 0.654 to 2/3."""
    gamma = {"type": "tempered-stable", "alpha": 0, "lambda": 1, "c": sides(1, 0)}
    config = {"sde": CLAIMS, "measure": gamma, "methods": {"AR": AR}}
    outcome = seeded_estimate(0.02, **config, quantities={"q": "inf(x) < 0"})
    assert outcome.converged and abs(outcome.estimates["value"][0] - 0.66) < 3 * 0.02


@pytest.mark.slow
def test_a_drift_that_is_tamed_to_nothing_is_not_taken_for_converged():
    methods = {"M": AR | {"step": "tamed"}}
    sde = {"drift": 5000, "diffusion": 1e4, "x0": 1e5}
    outcome = seeded_estimate(600, sde=sde, methods=methods, quantities={"q": "x"})
    assert outcome.converged and abs(outcome.estimates["value"][0] - 105_000) < 3 * 600


CASES = {
    "blowup-after-collapse": [0.11152],
    "blowup-after-spike": [43.644],
    "bounded-false-heavy-tail": [0.871052],
    "coarse-levels-all-miss-ode": [np.e - 2.65],
    "coarse-levels-all-miss": [0.905824, 0.28804],
    "common-event-never-seen": [2 * stats.norm.sf(1)],
    "deadline-on-first": [2 * stats.norm.sf(2**0.5)],
    "lattice-tie": [0.1],
    "log-price-false-heavy-tail": [0.0305716],
    "rare-costly-part": [1 + 1e5 * stats.norm.sf(4.3)],
    "slow-high-volatility": [2 * stats.norm.sf(5**0.5)],
    "slow-rare-event": [stats.norm.sf(4.75)],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_each_hard_case_has_its_right_value(name):
    study = case(f"estimates/{name}")
    outcome = levysim.estimate(study)
    assert outcome.converged and not outcome.notes
    for value, truth in zip(outcome.estimates["value"], CASES[name], strict=True):
        assert abs(value - truth) < 3 * study.tolerance.around(truth)


def test_the_interval_allows_for_the_bias():
    """With no noise, only the bias can make it reach the truth."""
    outcome = seeded_estimate(0.01, sde={"drift": "x", "x0": 1}, quantities={"q": "x"})
    row = outcome.estimates.iloc[0]
    assert row["se"] == 0 and row["bias"] == pytest.approx(np.e - row["value"], rel=0.02)
    assert (row["ci_low"], row["ci_high"]) == pytest.approx((np.e - 2 * row["bias"], np.e), 1e-4)


@pytest.mark.parametrize(
    ("sde", "quantity", "tolerance", "truth"),
    [
        ({"diffusion": 1}, "x < 8", "0.1%", 1),
        ({"diffusion": 1}, "x > 8", 0.001, 0),
        ({"diffusion": 1}, "x^2 + 1e9 * (x > 100)", 0.02, 1),
        ({"diffusion": 1}, "min(x^2, 1e6)", 0.02, 1),
        ({"drift": "-x", "diffusion": 1}, "first(x > 50) > T", "1%", 1),
        ({"drift": 5, "diffusion": 0.1}, "first(x > 1) <= T", "0.1%", 1),
        ({"drift": "x", "x0": 1}, "x > 3", "1%", 0),
        slow(GBM, "at(0, x)", "0.1%", 1),
        slow(GBM, "if(x > 0, log(x), -1000)", 0.01, 0.22),
    ],
    ids=str,
)
def test_a_side_that_cannot_be_reached_or_cannot_matter_raises_no_alarm(
    sde, quantity, tolerance, truth
):
    outcome = seeded_estimate(tolerance, sde=sde, quantities={"q": quantity})
    allowed = 3 * tolerance if isinstance(tolerance, float) else 1e-12
    assert outcome.converged and abs(outcome.estimates["value"][0] - truth) <= allowed


RARE_SHOTS = {"type": "points", "sizes": 100, "rates": 0.002}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "quantity", "tolerance", "truth"),
    [
        # Grids of up to 64 steps leave the paths without a jump below the strike.
        (
            {
                "sde": {"drift": "-x", "x0": 1, "compensate": "none"},
                "measure": {"type": "double-exponential", "rate": 1, "p": 1, "eta": 0.01},
            },
            "x > 0.367",
            0.01,
            1,
        ),
        # Only the rare paths with a jump feel the drift.
        (
            {"sde": {"drift": "-6 * x", "compensate": "none"}, "measure": RARE_SHOTS},
            "x",
            0.001,
            -0.2 * np.expm1(-6) / 6,
        ),
        # Coarse grids overshoot, and all agree that the barrier is hit.
        ({"sde": {"drift": "-200 * x", "diffusion": 1, "x0": 1}}, "first(x < -0.5) <= T", 0.01, 0),
        ({"sde": {"drift": "-x^3", "diffusion": 0.1, "x0": 30}}, "inf(x) < -5", 0.01, 0),
        ({"sde": {"drift": "10 * x", "x0": 0.001}}, "first(x > 21.5) <= T", 0.01, 1),
        ({"sde": {"drift": "x", "x0": 1}}, "exp(-1e4 * (x - e)^2)", 0.01, 1),
        ({"sde": {"drift": "x", "x0": 1}}, "at(T, x > 2.7)", 0.01, 1),
        (
            {"sde": {"drift": "x", "x0": 1}},
            "1000 * integral(x > 2.7)",
            0.1,
            1000 * np.log(np.e / 2.7),
        ),
        ({"sde": {"diffusion": 1}}, "x^2 + 1e4 * (0 < x < 1e-4)", 0.05, 1 + stats.norm.pdf(0)),
        ({"sde": {"diffusion": 1}}, "1e4 * ((x > 0) - (x > 1e-4))", 0.05, stats.norm.pdf(0)),
        (
            {"sde": {"diffusion": 1}},
            "x^2 + 1e4 * (first(x > 4) < T)",
            0.1,
            1 + 2e4 * stats.norm.sf(4),
        ),
        (
            {"sde": {"diffusion": 1, "T": 7}},
            "first(x > 1 and t < 2) <= T",
            0.004,
            2 * stats.norm.sf(0.5**0.5),
        ),
        (
            {"sde": {"diffusion": 1}},
            "exp(-(x - 3)^2 / 2e-6) / sqrt(2e-6 * pi)",
            5e-4,
            stats.norm.pdf(3),
        ),
        ({"sde": {"diffusion": 1}}, "1 + tanh(100 * (x - 4))", 1e-5, 2 * stats.norm.sf(4)),
        ({"sde": {"diffusion": 1}}, "1 / (1 + exp(200 * (4 - x)))", 5e-6, stats.norm.sf(4)),
        # Rare jumps that do nothing at some times, or at the start.
        (
            {
                "sde": {"jump": "z * (t > 0.9)", "compensate": "none"},
                "measure": RARE_SHOTS | {"rates": 1e-4},
            },
            "x",
            1e-4,
            0.001,
        ),
        (
            {
                "sde": {"diffusion": 1, "jump": "z * (x > 0.5)", "compensate": "none"},
                "measure": {"type": "points", "sizes": 1e4, "rates": 1e-4},
            },
            "x",
            0.04,
            quad(lambda t: stats.norm.sf(0.5 / t**0.5), 0, 1)[0],
        ),
        # Every grid of up to 64 steps takes one and the same step to the early date.
        (
            {"sde": {"drift": "-x", "x0": 1}},
            "1e4 * at(0.01, x) + x",
            0.05,
            1e4 * np.exp(-0.01) + np.exp(-1),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_the_first_paths_and_grids_hide_is_found(config, quantity, tolerance, truth):
    outcome = seeded_estimate(tolerance, **config, quantities={"q": quantity})
    assert outcome.converged and abs(outcome.estimates["value"][0] - truth) < 3 * tolerance


@pytest.mark.parametrize(
    ("config", "quantity", "truth"),
    [
        ({"sde": {"drift": "-x / (1 - t)", "diffusion": 1}}, "sup(x)", (np.pi / 8) ** 0.5),
        ({"sde": {"diffusion": "x > 0", "x0": 1}}, "x <= 0", 2 * stats.norm.sf(1)),
        ({"sde": {"diffusion": "sqrt(max(x, 0))", "x0": 1, "T": 2}}, "x <= 0", np.exp(-1)),
        ({"sde": {"diffusion": "sqrt(max(x, 0))", "x0": 1, "T": 60}}, "x <= 0", np.exp(-1 / 30)),
        ({"sde": {"drift": "x^2", "x0": "uniform(1, 2)", "T": 2}}, "min(sup(x), 10)", 10),
        (
            {"sde": GBM | {"jump": "-x"}, "measure": {"type": "points", "sizes": 1, "rates": 0.2}},
            "x <= 0",
            -np.expm1(-0.2),
        ),
        (
            {
                "sde": {"drift": 0.1, "jump": "-z", "compensate": "none", "T": 5},
                "measure": {"type": "double-exponential", "rate": 0.3, "p": 1, "eta": 1},
            },
            "first(x >= 0.3) <= 3",
            np.exp(-0.9),
        ),
    ],
    ids=[
        "bridge",
        "absorbed",
        "extinct",
        "nearly all extinct",
        "exploded",
        "defaulted",
        "just in time",
    ],
)
@pytest.mark.slow
def test_paths_that_end_on_a_point_or_a_kink_need_no_endless_grids(config, quantity, truth):
    outcome = seeded_estimate("3%", **config, quantities={"q": quantity})
    assert outcome.converged and outcome.estimates["value"][0] == pytest.approx(truth, rel=0.09)
    assert outcome.levels["k"].max() <= 16


@pytest.mark.slow
def test_a_pair_must_have_met_what_carries_the_quantity():
    """Every path has a small bias, and the few with a jump a far larger one."""
    sde = {"drift": "-3 * x", "x0": 0.001, "compensate": "none"}
    measure = RARE_SHOTS | {"rates": 1e-4}
    outcome = seeded_estimate("10%", sde=sde, measure=measure, quantities={"q": "x"})
    truth = 0.001 * np.exp(-3) - 0.01 * np.expm1(-3) / 3
    assert outcome.converged and outcome.estimates["value"][0] == pytest.approx(truth, rel=0.3)
    assert outcome.levels["samples"].min() > 10**4


def test_a_discount_curve_needs_no_fine_grid():
    rate = "0.04 - 0.02 * exp(-t / 2)"
    sde = {"drift": f"({rate}) * x", "diffusion": "0.2 * x", "x0": 100, "T": 5}
    outcome = seeded_estimate(1.0, sde=sde, quantities={"q": f"exp(-integral({rate})) * x"})
    (row,) = outcome.estimates.itertuples()
    assert outcome.converged and abs(row.value - 100) < SCORE * row.se + row.bias
    assert outcome.levels["k"].max() < 10
