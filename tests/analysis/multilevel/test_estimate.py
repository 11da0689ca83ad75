"""Multilevel estimates."""

import json
import subprocess
import sys
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import validation
import yaml
from scipy import stats
from scipy.integrate import quad
from support import AR, LOPSIDED, OMIT, ROOT, SCORE, SEED, case, sides, tables, truncated

import levysim
from levysim.analysis.multilevel.estimates import climbed
from levysim.runs.executors import Observer, Threads
from levysim.runs.levels import LevelsJob, Sampler
from levysim.runs.moments import COARSE, DIFFERENCE, FINE, Moments
from levysim.study.ladder import Ladder, Level

GBM = {"drift": "0.3 * x", "diffusion": "0.4 * x", "x0": 1}


def sampler(ladder):
    return Sampler(LevelsJob(ladder, "numba"), Threads(1), None, Observer())


def estimate(tolerance, **config):
    return levysim.estimate(levysim.build(config | {"monte_carlo": {"seed": SEED}}), tolerance)


@pytest.mark.parametrize("row", [2, 3, 6, 10, 11, 13])
def test_known_values(row):
    found = validation.recomputed(validation.ROWS[row - 1], {"tolerance": "1%"})
    assert found["agrees"] and np.hypot(found["se"], found["bias"]) <= 1.02 * found["tolerance"]


def test_the_finest_level_has_about_a_jump_for_each_date():
    """With 18 jumps for these 252 dates, the corrections are near 0 and the bias is 2%."""
    outcome = levysim.estimate(validation.study_of(validation.ROWS[6], {"tolerance": "10%"}))
    assert outcome.levels["expected_jumps"].max() > 252


def test_the_committed_validation_agrees():
    table = pd.read_csv(ROOT / "results/validation/validation.csv")
    assert table["known"].tolist() == [row["value"] for row in validation.ROWS]
    assert (
        table["tolerance"] <= np.where(table.index == 8, 0.00501, 0.00201) * table["known"]
    ).all()
    assert table["agrees"].all() and (table["gap_in_tolerances"].abs() < validation.ALLOWED).all()


@pytest.mark.slow
def test_over_100_seeds_the_error_is_within_the_tolerance():
    """The mean of geometric Brownian motion, and the chance that it falls to 0.7."""
    drift, level = 0.3 - 0.08, np.log(0.7)
    hit = stats.norm.cdf((level - drift) / 0.4) + 0.7 ** (2 * drift / 0.16) * stats.norm.cdf(
        (level + drift) / 0.4
    )
    for text, truth, tolerance in (("x", np.exp(0.3), 0.005), ("inf(x) < 0.7", hit, 0.006)):
        study = levysim.build({"sde": GBM, "quantities": {"q": text}, "tolerance": tolerance})
        ladder, gaps, reaches = Ladder(study.settings), [], []
        for seed in range(100):
            ladder.study = replace(study.settings, seed=seed)
            (climb,) = climbed(sampler(ladder))
            found = climb.telescope(0)
            assert climb.caveats == [""] and np.hypot(found.se, found.bias) <= tolerance
            gaps.append(found.value - truth)
            reaches.append(1.96 * found.se + found.bias)
        assert np.sqrt(np.mean(np.square(gaps))) <= 1.2 * tolerance
        assert (np.abs(gaps) <= reaches).sum() >= 90


@pytest.mark.parametrize(
    "method", [{"cutting": "dynamic", "eps": 0.2, "h": "theory"}, AR, AR | OMIT], ids=str
)
def test_a_coarse_path_has_the_law_of_the_level_below(method):
    quantities = {"square": "x^2", "cube": "x^3", "high": "sup(x)", "asian": "max(mean(x, 3), 0)"}
    sde = {"drift": "sin(x)", "jump": "cos(x) * z", "diffusion": 0.2}
    study = levysim.build(
        {"sde": sde, "measure": LOPSIDED, "methods": {"M": method}, "quantities": quantities}
    )
    sampled, ks = sampler(Ladder(study.settings)), (1, 2, 3) if method.get("h") else (3, 4, 5)
    levels = [Level(0, ks[0], False), *(Level(0, k, True) for k in ks[1:])]
    sampled.extend(dict.fromkeys(levels, 30_000), None)
    moments = [sampled.summaries[level].moments for level in levels]
    for lower, upper in pairwise(moments):
        se = np.hypot(lower.deviation[FINE], upper.deviation[COARSE]) / np.sqrt(30_000)
        assert (abs(lower.mean[FINE] - upper.mean[COARSE]) < SCORE * se).all()
        assert (lower.mean[FINE] != upper.mean[COARSE]).all()  # or they would share their noise
        assert (upper.deviation[DIFFERENCE] < upper.deviation[FINE]).all()


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_merged_moments_are_those_of_all_the_values(scale):
    fine, coarse = np.random.default_rng(SEED).exponential(size=(2, 2, 1000))
    first, second = (
        Moments.of(scale * fine[:, part], scale * coarse[:, part], 0)
        for part in (slice(300), slice(300, None))
    )
    merged, values = first.merged(second), np.array([fine - coarse, fine, coarse])
    np.testing.assert_allclose(merged.mean / scale, values.mean(-1))
    np.testing.assert_allclose(merged.deviation / scale, values.std(-1))
    np.testing.assert_allclose(merged.kurtosis, stats.kurtosis(values, -1, fisher=False))


def test_a_fixed_cutoff_is_tightened_for_every_method_and_quantity():
    methods = {
        "AR": AR | {"eps": 0.5},
        "DC": {"cutting": "dynamic", "eps": 0.1, "h": "match-jumps"} | OMIT,
    }
    outcome = estimate(
        0.05, measure=truncated(0.8), methods=methods, quantities={"a": "x^2", "b": "cos(3 * x)"}
    )

    exponent = 2 * quad(lambda z: (np.cos(3 * z) - 1) * z**-1.8, 0, 1)[0]
    assert outcome.converged and "in place of 0.5" in outcome.notes[0]
    assert (abs(outcome.estimates["value"] - [2 / 1.2, np.exp(exponent)] * 2) < 3 * 0.05).all()


@pytest.mark.parametrize(
    ("config", "tolerance", "caveat", "advice"),
    [
        (
            {"measure": {"type": "stable", "alpha": 1.8}, "quantities": {"q": "x"}},
            0.1,
            "heavy-tail",
            "looks infinite",
        ),
        (
            {"sde": {"diffusion": 1}, "quantities": {"q": "abs(x)^-0.8"}},
            0.2,
            "heavy-tail",
            "looks infinite",
        ),
        ({"sde": {"diffusion": 1}, "quantities": {"q": "x > 8"}}, "1%", "never-seen", "too rare"),
        (
            {"sde": {"diffusion": 1}, "quantities": {"q": "x^2 + 1e9 * (x > 6)"}},
            0.1,
            "never-seen",
            "too rare",
        ),
        (
            {"sde": {"diffusion": 1}, "quantities": {"q": "exp(5 * x)"}},
            "5%",
            "heavy-tail",
            "looks infinite",
        ),
        (
            {
                "sde": {"diffusion": 1},
                "measure": {"type": "points", "sizes": 1e9, "rates": 1e-9},
                "quantities": {"q": "x"},
            },
            0.1,
            "never-seen",
            "too rare",
        ),
        ({"sde": GBM, "quantities": {"q": "x"}}, 1e-8, "limit", "larger tolerance"),
        ({"sde": {"diffusion": 1}, "quantities": {"q": "x"}}, "1%", "near-zero", "as a number"),
        (
            {"sde": {"diffusion": 1}, "quantities": {"q": "first(x > 1)"}},
            0.1,
            "undefined",
            "min(first",
        ),
        (
            {"sde": {"diffusion": "sqrt(x)", "x0": 0.1}, "quantities": {"q": "x"}},
            0.1,
            "undefined",
            "max(x, 0)",
        ),
        (
            {"sde": {"drift": "x^2", "x0": 1}, "quantities": {"q": "log(x)"}},
            0.1,
            "bias",
            "disagree on the paths",
        ),
        ({"sde": {}, "quantities": {"q": "integral(t^-0.9)"}}, 0.1, "bias", "hardly fall"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_tolerance_that_is_not_met_is_not_claimed(config, tolerance, caveat, advice, monkeypatch):
    monkeypatch.setattr("levysim.analysis.multilevel.diagnosis.SEARCH_WORK", 4e8)
    outcome = estimate(tolerance, **config)
    assert not outcome.converged and outcome.estimates["caveat"].tolist() == [caveat]
    assert advice in " ".join(outcome.notes)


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
    outcome = estimate(tolerance, sde=sde, quantities={"q": quantity})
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
        (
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
    outcome = estimate("2%", **config, quantities={"q": quantity})
    assert outcome.converged and outcome.estimates["value"][0] == pytest.approx(truth, rel=3 * 0.02)


def test_a_gaussian_term_does_not_decide_ruin_from_a_near_barrier():
    """Gamma claims. By Pollaczek and Khinchine, ruin from 0.01 has a chance of 0.654 to 2/3."""
    gamma = {"type": "tempered-stable", "alpha": 0, "lambda": 1, "c": sides(1, 0)}
    config = {"sde": CLAIMS, "measure": gamma, "methods": {"AR": AR}}
    outcome = estimate(0.02, **config, quantities={"q": "inf(x) < 0"})
    assert outcome.converged and abs(outcome.estimates["value"][0] - 0.66) < 3 * 0.02


def test_a_drift_that_is_tamed_to_nothing_is_not_taken_for_converged():
    methods = {"M": AR | {"step": "tamed"}}
    sde = {"drift": 5000, "diffusion": 1e4, "x0": 1e5}
    outcome = estimate(600, sde=sde, methods=methods, quantities={"q": "x"})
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


@pytest.mark.parametrize("name", CASES)
def test_each_hard_case_has_its_right_value(name):
    study = case(f"estimates/{name}")
    outcome = levysim.estimate(study)
    assert outcome.converged and not outcome.notes
    for value, truth in zip(outcome.estimates["value"], CASES[name], strict=True):
        assert abs(value - truth) < 3 * study.tolerance.around(truth)


def test_a_heavy_tail_is_not_called_near_zero(monkeypatch):
    monkeypatch.setattr("levysim.analysis.multilevel.diagnosis.SEARCH_WORK", 4e8)
    outcome = levysim.estimate(case("estimates/near-zero-mislabel"))
    assert outcome.estimates["caveat"].tolist() == ["heavy-tail"]


def test_the_interval_allows_for_the_bias():
    """With no noise, only the bias can make it reach the truth."""
    row = estimate(0.01, sde={"drift": "x", "x0": 1}, quantities={"q": "x"}).estimates.iloc[0]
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
        (GBM, "at(0, x)", "0.1%", 1),
        (GBM, "if(x > 0, log(x), -1000)", 0.01, 0.22),
    ],
    ids=str,
)
def test_a_side_that_cannot_be_reached_or_cannot_matter_raises_no_alarm(
    sde, quantity, tolerance, truth
):
    outcome = estimate(tolerance, sde=sde, quantities={"q": quantity})
    allowed = 3 * tolerance if isinstance(tolerance, float) else 1e-12
    assert outcome.converged and abs(outcome.estimates["value"][0] - truth) <= allowed


RARE_SHOTS = {"type": "points", "sizes": 100, "rates": 0.002}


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
    outcome = estimate(tolerance, **config, quantities={"q": quantity})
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
def test_paths_that_end_on_a_point_or_a_switch_need_no_endless_grids(config, quantity, truth):
    outcome = estimate("3%", **config, quantities={"q": quantity})
    assert outcome.converged and outcome.estimates["value"][0] == pytest.approx(truth, rel=0.09)
    assert outcome.levels["k"].max() <= 16


def test_grids_that_are_the_same_get_no_more_than_their_pilots():
    levels = estimate("10%", sde={"diffusion": 1}, quantities={"q": "x > 3.5"}).levels
    assert levels["samples"][0] > 10**5 and (levels["samples"][1:] <= 2048).all()


def test_corrections_as_noisy_as_the_quantity_give_way_to_one_grid():
    """Two grids' extremes inside a step are nearly independent. Brownian motion has no bias."""
    outcome = estimate(0.001, sde={"diffusion": 1}, quantities={"q": "sup(x) < 0.05"})
    truth = 1 - 2 * stats.norm.sf(0.05)
    assert len(outcome.levels) == 1 and abs(outcome.estimates["value"][0] - truth) < 0.003


def test_paths_end_when_every_quantity_is_settled():
    def end(*quantities):
        named = {f"q{i}": text for i, text in enumerate(quantities)}
        study = levysim.build({"sde": {"diffusion": 1, "T": 100}, "quantities": named})
        return Ladder(study.settings).study.sde.horizon

    assert end("first(x > 1) <= 2", "at(3, x) * min(first(x < -1), 0.5)") == 3
    assert end("exp(-first(x > 1)) + (first(x > 1) < 2)") == 100
    assert end("1 < first(x > 1) < 2") == end("exp(-first(x > 1)) * (first(x > 1) < 2)") == 2
    assert end("first(x > 1) < 2", "x") == end("first(x > 1) < first(x < -1)") == 100


def test_a_judge_with_a_wild_path_is_left_behind():
    """One coarse path in its pilot fell far below 0, as it can for a price."""
    study = levysim.build({"sde": GBM, "quantities": {"q": "max(1 - x, 0)"}, "tolerance": 0.001})
    spoilt, judge = sampler(Ladder(study.settings)), Level(0, 4, True)
    spoilt.extend({judge: 1}, None)
    spoilt.summaries[judge].moments.deviation[[DIFFERENCE, COARSE]] = 1e4
    (climb,) = climbed(spoilt)
    assert climb.caveats == [""] and judge not in climb.levels


@pytest.mark.parametrize(("noise", "rate"), [(0.4, 1), (3, 0.5)])
def test_a_square_root_halves_the_expected_rate_only_if_paths_reach_zero(noise, rate):
    sde = {"drift": "1 - x", "diffusion": f"{noise} * sqrt(max(x, 0))", "x0": 1}
    study = levysim.build({"sde": sde, "quantities": {"q": "x"}, "tolerance": 0.05})
    (climb,) = climbed(sampler(Ladder(study.settings)))
    assert climb.telescope(0).expected_rate == rate


def test_a_switch_in_time_behind_a_condition_on_the_state_is_a_node():
    config = {"sde": {"diffusion": 1, "T": 7}, "quantities": {"q": "first(x > 9 and t < 2) < T"}}
    assert Ladder(levysim.build(config).settings).plan(
        Level(0, 2, False)
    ).study.dates == pytest.approx([2])


@pytest.mark.parametrize("variance", [8, 11.4, 16])
def test_a_tail_that_only_coarse_steps_have_is_not_the_quantitys(variance):
    score = (np.log(0.003) + variance / 2) / variance**0.5
    truth = 0.003 * stats.norm.sf(score) + stats.norm.cdf(score - variance**0.5)
    sde = {"diffusion": "x", "x0": 1, "T": variance}
    outcome = estimate("2%", sde=sde, quantities={"q": "min(x, 0.003)"})
    assert outcome.converged and outcome.estimates["value"][0] == pytest.approx(truth, rel=0.06)


def test_a_bounded_peak_in_the_tail_is_not_heavy(monkeypatch):
    """Its largest values lie decades apart, until a great many paths have met the peak."""
    monkeypatch.setattr("levysim.analysis.multilevel.diagnosis.SEARCH_WORK", 1e7)
    outcome = estimate(1e-4, sde={"diffusion": 1}, quantities={"q": "exp(-200 * (x - 3)^2)"})
    truth = np.exp(-9 * 200 / 401) / 401**0.5
    assert outcome.converged and abs(outcome.estimates["value"][0] - truth) < 3e-4


def test_a_pair_must_have_met_what_carries_the_quantity():
    """Every path has a small bias, and the few with a jump a far larger one."""
    sde = {"drift": "-3 * x", "x0": 0.001, "compensate": "none"}
    measure = RARE_SHOTS | {"rates": 1e-4}
    outcome = estimate("10%", sde=sde, measure=measure, quantities={"q": "x"})
    truth = 0.001 * np.exp(-3) - 0.01 * np.expm1(-3) / 3
    assert outcome.converged and outcome.estimates["value"][0] == pytest.approx(truth, rel=0.3)
    assert outcome.levels["samples"].min() > 10**4


def test_one_undefined_quantity_leaves_the_others_their_levels():
    quantities = {"never": "first(x > 1)", "square": "x^2"}
    outcome = estimate(0.02, sde={"diffusion": 1}, quantities=quantities)
    assert outcome.estimates["caveat"].tolist() == ["undefined", ""]
    assert abs(outcome.estimates["value"][1] - 1) < 0.06 and outcome.levels["k"].max() < 8


def test_a_sparse_tail_that_adds_nothing_to_the_variance_is_not_heavy():
    """Its largest values follow a power, up to where the root's guard ends that."""
    quantity = "sign(x) * (1 + 1e-6 / sqrt(x^2 + 1e-8))"
    assert estimate(0.01, sde={"diffusion": 1}, quantities={"q": quantity}).converged


def test_files_bytes_and_continuing(invoke):
    config = {
        "sde": GBM,
        "measure": truncated(0.5, c=0.05),
        "quantities": {"=a": "x", "NA": "sup(x) > 2"},
    }
    Path("c.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    assert "give a tolerance" in invoke("estimate", "c.yaml", status=2)
    assert "grids" in invoke("run", "c.yaml", status=2) + invoke("simulate", "c.yaml", status=2)
    assert "valid for estimate" in invoke("check", "c.yaml")

    folder = Path("results/c-estimate")
    assert "=a" in invoke("estimate", "c.yaml", "--tolerance", 0.05, "--workers", 1)
    assert {p.name for p in folder.glob("[!.]*.*")} == {
        "estimates.csv",
        "levels.csv",
        "run.json",
        "report.md",
        "levels.png",
        "levels.pdf",
    }
    lines = (folder / "estimates.csv").read_text().splitlines()
    assert lines[0].startswith("method,quantity,value,se,bias,ci_low,ci_high,converged,caveat")
    assert lines[1].startswith("DC,'=a,") and ",true," in lines[1]

    simulated = json.loads((folder / "run.json").read_bytes())["paths_simulated"]
    damaged = sorted(folder.glob("checkpoints/level-*"))[-1]
    damaged.write_bytes(damaged.read_bytes()[:-50])
    assert "Resuming" in invoke("estimate", "c.yaml", "--tolerance", 0.002)
    record = json.loads((folder / "run.json").read_bytes())
    stored = sum(path.stat().st_size for path in folder.glob("checkpoints/*"))
    assert 0 < record["paths_reused"] < simulated and stored < 8 * record["paths_simulated"]
    invoke("estimate", "c.yaml", "--tolerance", 0.002, "--workers", 3, "--out", "fresh")
    assert tables(folder) == tables("fresh")

    assert "no: limit" in invoke("estimate", "c.yaml", "--tolerance", 1e-9, status=1)
    assert not pd.read_csv(folder / "estimates.csv")["converged"].any()


def test_both_engines_give_the_same_estimate():
    study = levysim.build(
        {
            "sde": GBM,
            "measure": {"type": "points", "sizes": 0.1, "rates": 2},
            "quantities": {"q": "sup(x)"},
        }
    )
    first, second = (
        levysim.estimate(study, 0.03, engine=engine).estimates for engine in ("numba", "numpy")
    )
    np.testing.assert_allclose(
        first[["value", "se", "bias"]], second[["value", "se", "bias"]], rtol=1e-8
    )


@pytest.mark.slow
def test_a_killed_estimate_resumes_to_the_same_bytes(invoke, no_figures):
    arguments = ["estimate", str(ROOT / "configs/ruin.yaml"), "--tolerance", "0.1%"]
    command = [sys.executable, "-m", "levysim", *arguments, "--out", "killed", "--workers", "1"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while len(list(Path("killed").glob("checkpoints/*.npz"))) < 12:
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert not Path("killed/estimates.csv").exists()
    assert "Resuming" in invoke(*arguments, "--out", "killed")
    invoke(*arguments, "--out", "whole")
    assert tables("killed") == tables("whole")
