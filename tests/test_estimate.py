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
from support import AR, LOPSIDED, OMIT, ROOT, SCORE, SEED, sides, tables, truncated

import levysim
from levysim.analysis.multilevel.estimates import climbed
from levysim.analysis.multilevel.telescope import Telescope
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
        ladder, gaps, reaches = Ladder(study), [], []
        for seed in range(100):
            ladder.study = replace(study, seed=seed)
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
    own, ks = sampler(Ladder(study)), (1, 2, 3) if method.get("h") else (3, 4, 5)
    levels = [Level(0, ks[0], False), *(Level(0, k, True) for k in ks[1:])]
    own.extend(dict.fromkeys(levels, 30_000), None)
    moments = [own.moments[level] for level in levels]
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
        ({"sde": {"diffusion": 1}, "quantities": {"q": "x > 8"}}, 0.01, "never-seen", "too rare"),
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
            "hardly fall",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_tolerance_that_is_not_met_is_not_claimed(config, tolerance, caveat, advice, monkeypatch):
    monkeypatch.setattr("levysim.analysis.multilevel.climb.SEARCH_PATHS", 2**18)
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


def test_corrections_that_still_grow_bound_no_bias():
    noise = np.random.default_rng(SEED).normal(size=(1, 1000))

    def bias(*corrections):
        first = Moments.of(1 + noise, 0 * noise, 0)
        rest = (Moments.of(1 + noise, 1 + noise - own * (1 + noise), 0) for own in corrections)
        return Telescope([first, *rest], 0, 1.0).bias

    assert bias(1e-6, 2e-6, 4e-6) == np.inf
    assert bias(4e-6, 2e-6, 1e-6) == pytest.approx(1e-6, rel=0.2)


def test_a_sparse_tail_that_adds_nothing_to_the_variance_is_not_heavy():
    """As where a few coarse paths of a price fall below 0, and lift a put above its bound."""
    random = np.random.default_rng(SEED)
    values = (random.random((1, 100_000)) < 0.3) * 1.0
    values[0, -300:] = 1.02 + 0.001 * random.pareto(1, 300)
    zeros = 0 * values
    own = Telescope([Moments.of(values, zeros, 0), *[Moments.of(zeros, zeros, 0)] * 2], 0, 1.0)
    assert not own.may_have_heavy_tail
    values[0] = random.pareto(1.2, values.size)
    assert replace(own, levels=[Moments.of(values, zeros, 0), *own.levels[1:]]).has_heavy_tail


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

    damaged = sorted(folder.glob("checkpoints/level-*"))[-1]
    damaged.write_bytes(damaged.read_bytes()[:-50])
    assert "Resuming" in invoke("estimate", "c.yaml", "--tolerance", 0.002)
    record = json.loads((folder / "run.json").read_bytes())
    stored = sum(path.stat().st_size for path in folder.glob("checkpoints/*"))
    assert record["paths_reused"] > 5000 and stored < 8 * record["paths_simulated"]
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
        levysim.estimate(study, 0.03, engine=own).estimates for own in ("numba", "numpy")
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
