"""Rare events under an exponential tilt, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special, stats
from support import SCORE, SEED, case, seeded_estimate, slow, tables

import levysim
from levysim.mlmc import stopping
from levysim.mlmc.tilting import _exp_remainder, tilted_study

CLAIMS = {"type": "exponential", "rate": 1, "mean": 1}
RUIN = {"drift": 1.5, "jump": "-z", "compensate": "none", "x0": 33, "T": 300}
GBM = {"drift": "0.05 * x", "diffusion": "0.2 * x", "x0": 100}
RAW = {"compensate": "none"}
RUIN_CHANCE = math.exp(-11) / 1.5


def tilted(sde, quantity, measure=None):
    study = levysim.build({"sde": sde, "measure": measure, "quantities": {"q": quantity}}).settings
    return tilted_study(study, study.quantities[0])


def assert_right(outcome, truths):
    table = outcome.estimates
    assert outcome.converged
    assert (abs(table["value"] - truths) < SCORE * table["se"] + table["bias"]).all()


def far_call(strike):
    high = (math.log(100 / strike) + 0.07) / 0.2
    return 100 * math.exp(0.05) * stats.norm.cdf(high) - strike * stats.norm.cdf(high - 0.2)


def capped_claims_beyond(level):
    """Each of a Poisson number of claims is capped at 1, on a lattice with half cells at 0."""
    cell = 1e-3
    edges = np.clip(np.arange(-0.5, 1001) * cell, 0, None)
    masses = np.diff(np.append(-np.expm1(-edges[:-1]), 1.0))
    law = np.fft.irfft(np.exp(2 * (np.fft.rfft(masses, 2**16) - 1)))
    return law[np.arange(2**16) * cell > level].sum()


def test_a_rare_ruin_takes_few_paths_and_lundbergs_exponent():
    outcome = levysim.estimate(case("slow/rare-ruin"))
    assert_right(outcome, RUIN_CHANCE)
    assert outcome.record["paths_simulated"] < 0.2 / RUIN_CHANCE
    done = outcome.record["transformations"]["ruin"]
    assert done["tilt"] == pytest.approx(-1 / 3, rel=0.03)
    assert RUIN_CHANCE < done["largest_weight"] < 3 * RUIN_CHANCE


@pytest.mark.parametrize(
    ("sde", "quantity", "measure", "truth"),
    [
        ({"diffusion": 1}, "x < -5", None, stats.norm.sf(5)),
        ({"diffusion": 1}, "1 - (sup(x) <= 5)", None, 2 * stats.norm.sf(5)),
        ({"diffusion": 1, "T": 9}, "first(x > 10) <= 4", None, 2 * stats.norm.sf(5)),
        (
            {"diffusion": "2 * t", "t0": 1, "T": 2},
            "x > 15",
            None,
            stats.norm.sf(15 / math.sqrt(28 / 3)),
        ),
        (GBM, "max(x - 280, 0)", None, far_call(280)),
        (RUIN | {"stop": "x < 0"}, "max(-x, 0)^2", CLAIMS, 2 * RUIN_CHANCE),
        (RAW, "x < 0.5", {"type": "poisson", "rate": 16}, math.exp(-16)),
        (RAW, "x < 60.5", {"type": "poisson", "rate": 100}, stats.poisson.cdf(60, 100)),
        (RAW, "x <= 0", CLAIMS | {"rate": 14}, math.exp(-14)),
        ({"drift": 5, "diffusion": 1}, "x < 0", None, stats.norm.sf(5)),
        (RAW, "sup(x) >= 12", {"type": "poisson", "rate": 1}, stats.poisson.sf(11, 1)),
        (RAW, "sup(x) > 12", {"type": "poisson", "rate": 1}, stats.poisson.sf(12, 1)),
        (
            RAW | {"jump": "min(z, 1)"},
            "x > 9.5005",
            CLAIMS | {"rate": 2},
            capped_claims_beyond(9.5005),
        ),
        (  # the gambler's ruin, with a stop on the likely side too
            {"drift": 1, "diffusion": 1, "x0": 6, "stop": "x < 0 or x > 8", "T": 60},
            "x <= 0.5",
            None,
            (math.exp(-12) - math.exp(-16)) / -math.expm1(-16),
        ),
        slow(  # with interest on the capital, by Segerdahl's ratio of incomplete gamma functions
            RUIN | {"drift": "1.5 + 0.01 * x", "x0": 25},
            "inf(x) < 0",
            CLAIMS,
            special.gammaincc(100, 175) / special.gammaincc(101, 150),
        ),
    ],
)
def test_a_rare_event_has_its_chance(sde, quantity, measure, truth):
    outcome = seeded_estimate("3%", sde=sde, measure=measure, quantities={"q": quantity})
    assert "tilt" in outcome.record["transformations"]["q"]
    assert_right(outcome, truth)


def test_the_lower_tail_of_an_exponential_survives_rounding():
    """The tails of this measure reach sizes at which 1 + (exp(z) - 1) is 0 in floats."""
    measure = {"type": "nig", "alpha": 15, "beta": -5, "delta": 1}
    growth = math.sqrt(15**2 - 5**2) - math.sqrt(15**2 - 4**2)
    truth = stats.norminvgauss(15, -5, loc=-growth).cdf(math.log(0.15))
    sde = {"jump": "x * (exp(z) - 1)", "x0": 1}
    assert tilted(sde, "x < 0.15", measure)
    assert_right(
        seeded_estimate("5%", sde=sde, measure=measure, quantities={"q": "x < 0.15"}), truth
    )


def test_the_remainder_of_exp_keeps_its_digits():
    x = np.outer([-1, 1], np.geomspace(1e-30, 3, 300))
    np.testing.assert_allclose(_exp_remainder(x), x * x / 2 * special.hyp1f1(1, 3, x), rtol=1e-13)


def cgmy_cumulant(theta, y):
    """Without the compensator's linear term."""
    return special.gamma(-y) * ((9 - theta) ** y - 9**y + (7 + theta) ** y - 7**y)


@pytest.mark.parametrize("y", [-0.5, 0.5, 1.5, 1.95])
@pytest.mark.parametrize("is_geometric", [False, True])
def test_the_weight_and_the_drift_are_esschers(y, is_geometric):
    measure = {"type": "cgmy", "C": 1, "G": 7, "M": 9, "Y": y}
    mean = special.gamma(-y) * y * (7 ** (y - 1) - 9 ** (y - 1))
    level = 30 if y > 1.9 else 6
    if is_geometric:
        study = tilted({"jump": "x * (exp(z) - 1)", "x0": 1}, f"x > {math.exp(level)}", measure)
    else:
        study = tilted({}, f"x > {level}", measure)
    theta = dict(study.transformation)["tilt"]
    slope = cgmy_cumulant(1, y) if is_geometric else mean
    exponent = study.quantities[0].functionals[-1].of.constant
    assert exponent == pytest.approx(cgmy_cumulant(theta, y) - theta * slope, rel=1e-8)

    if is_geometric:
        growth = cgmy_cumulant(theta + 1, y) - cgmy_cumulant(theta, y)
    else:
        growth = special.gamma(-y) * y * ((7 + theta) ** (y - 1) - (9 - theta) ** (y - 1))
    assert study.sde.states[0].drift(x=1.0) == pytest.approx(growth - slope, rel=1e-8)


@pytest.mark.parametrize(
    ("sde", "quantity", "measure"),
    [
        ({"diffusion": 1}, "x > 1", None),  # not rare
        ({"diffusion": 1}, "abs(x) > 5", None),  # a tilt to one side would lose the other
        ({"diffusion": 1}, "first(x > 5 or x < -5) <= 1", None),
        ({"diffusion": 1}, "(x > 5) + 1e-9", None),
        ({"diffusion": 1}, "(x > 5) + (inf(x) < -5)", None),
        ({"diffusion": 1, "drift": "-x", "T": 100}, "sup(x) > 5", None),  # weights grow with T
        ({"diffusion": 1, "drift": -1, "reflect": [0, "inf"], "T": 50}, "sup(x) > 9", None),
        ({"diffusion": "1 + x^2"}, "x > 500", None),
        (RUIN, "inf(x) < 0", {"type": "pareto", "rate": 1, "shape": 6, "scale": 0.5}),
        (RAW | {"jump": "-z"}, "x > 1", CLAIMS),  # impossible
    ],
)
def test_no_tilt_is_taken_without_a_small_bound_on_the_weights(sde, quantity, measure):
    assert tilted(sde, quantity, measure) is None


def test_tilted_and_plain_quantities_keep_their_own_checkpoints(tmp_path):
    quantities = {"low": "x < -5", "mean": "x^2", "high": "x > 4.5"}
    config = {"sde": {"diffusion": 1}, "quantities": quantities, "monte_carlo": {"seed": SEED}}
    first = levysim.estimate(config, "3%", out=tmp_path)
    assert_right(first, [stats.norm.sf(5), 1, stats.norm.sf(4.5)])
    assert first.record["transformations"].keys() == {"low", "high"}
    assert "exponential tilt" in (tmp_path / "report.md").read_text()
    stored = tables(tmp_path)
    again = levysim.estimate(config, "3%", out=tmp_path)
    assert again.record["paths_simulated"] == 0 and tables(tmp_path) == stored

    chunks = set(tmp_path.glob("checkpoints/level-*"))
    levysim.estimate(config | {"quantities": {"other": "sup(x)"}}, 0.1, out=tmp_path, force=True)
    assert not any(chunk.exists() for chunk in chunks)


def test_a_quantity_that_fails_under_the_tilt_is_estimated_without(monkeypatch):
    def need(rule):
        if rule.stats.study.transformation:
            return stopping.Need({}, caveat=stopping.Code.HEAVY_ESTIMATE)
        return usual(rule)

    usual = stopping.StoppingRule.need
    monkeypatch.setattr(stopping.StoppingRule, "need", need)
    assert tilted({"diffusion": 1}, "x > 3.2")
    outcome = seeded_estimate("10%", sde={"diffusion": 1}, quantities={"q": "x > 3.2"})
    assert_right(outcome, stats.norm.sf(3.2))
    assert "transformations" not in outcome.record
