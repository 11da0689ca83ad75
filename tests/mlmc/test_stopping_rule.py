"""Tails that look heavy, and whether they are."""

import numpy as np
import pytest
from scipy import stats
from support import SCORE, case, seeded_estimate

import levysim
from levysim.mlmc.stopping import is_known_to_be_light


def test_a_heavy_tail_is_not_called_near_zero(monkeypatch):
    monkeypatch.setattr("levysim.mlmc.stopping.SEARCH_WORK", 4e8)
    outcome = levysim.estimate(case("estimates/near-zero-mislabel"))
    assert outcome.estimates["caveat"].tolist() == ["heavy-tail"]


@pytest.mark.parametrize("variance", [8, 11.4, 16])
def test_a_tail_that_only_coarse_steps_have_is_not_the_quantitys(variance):
    score = (np.log(0.003) + variance / 2) / variance**0.5
    truth = 0.003 * stats.norm.sf(score) + stats.norm.cdf(score - variance**0.5)
    sde = {"diffusion": "x", "x0": 1, "T": variance}
    outcome = seeded_estimate("2%", sde=sde, quantities={"q": "min(x, 0.003)"})
    assert outcome.converged and outcome.estimates["value"][0] == pytest.approx(truth, rel=0.06)


def test_a_bounded_peak_in_the_tail_is_not_heavy(monkeypatch):
    """Its largest values lie decades apart, until a great many paths have met the peak."""
    monkeypatch.setattr("levysim.mlmc.stopping.SEARCH_WORK", 1e7)
    outcome = seeded_estimate(1e-4, sde={"diffusion": 1}, quantities={"q": "exp(-200 * (x - 3)^2)"})
    truth = np.exp(-9 * 200 / 401) / 401**0.5
    assert outcome.converged and abs(outcome.estimates["value"][0] - truth) < 3e-4


def test_a_sparse_tail_that_adds_nothing_to_the_variance_is_not_heavy():
    """Its largest values follow a power, up to where the root's guard ends that."""
    quantity = "sign(x) * (1 + 1e-6 / sqrt(x^2 + 1e-8))"
    assert seeded_estimate(0.01, sde={"diffusion": 1}, quantities={"q": quantity}).converged


SPIKES = {"type": "normal", "rate": 0.1, "mean": 0, "sd": 1}
POWER_TAIL = {"type": "density", "density": "z^-7", "support": [1, "inf"]}  # moments below 6


@pytest.mark.slow
def test_rare_jumps_that_fade_are_no_heavy_tail(monkeypatch):
    """By Campbell's formula, E x² = rate E z² (1 - exp(-2 k)) / (2 k) at the reversion k."""
    monkeypatch.setattr("levysim.mlmc.stopping._TAIL_SEARCH_SHARE", 0.01)
    sde = {"states": {"x": {"drift": "-100 * x", "jump": "z"}, "w": {"diffusion": 0.05}}}
    truth = 0.1 / 200 + 0.05**2
    outcome = seeded_estimate(truth / 5, sde=sde, measure=SPIKES, quantities={"q": "(x + w)^2"})
    assert outcome.converged
    assert outcome.estimates["value"][0] == pytest.approx(truth, abs=SCORE * truth / 5)


@pytest.mark.parametrize(
    ("quantity", "changes", "measure", "is_light"),
    [
        ("x^2 + max(x, 1)", {}, SPIKES, True),
        ("sup(abs(x)) * x", {}, SPIKES, True),
        ("x", {}, POWER_TAIL, True),
        ("x^2", {}, POWER_TAIL, False),
        ("x^6", {}, SPIKES, False),
        ("exp(x)", {}, SPIKES, False),
        ("1 / x", {}, SPIKES, False),
        ("sup(exp(x))", {}, SPIKES, False),
        ("x", {"diffusion": "x"}, SPIKES, False),
        ("x", {"jump": "x * z"}, SPIKES, False),
        ("x", {"drift": "x^2"}, SPIKES, False),
        ("x", {"drift": "x > 1"}, SPIKES, False),
        ("x^2", {"jump": "t^-0.3 * z"}, SPIKES, False),
        ("x", {"x0": "1 / uniform(0, 1)"}, SPIKES, False),
    ],
)
def test_only_a_linear_equation_vouches_for_a_tail(quantity, changes, measure, is_light):
    sde = {"x0": 1, "drift": "-x", "diffusion": 1, "jump": "z"} | changes
    study = levysim.build({"sde": sde, "measure": measure, "quantities": {"q": quantity}}).settings
    assert is_known_to_be_light(study.sde, study.quantities[0]) == is_light


def test_an_event_that_has_been_seen_outlasts_the_search(monkeypatch):
    """No tilt serves both sides. The search ends after about 60,000 paths, which see a few."""
    monkeypatch.setattr("levysim.mlmc.stopping.SEARCH_WORK", 3e7)
    outcome = seeded_estimate("10%", sde={"diffusion": 1}, quantities={"q": "abs(x) > 3.9"})
    (row,) = outcome.estimates.itertuples()
    assert outcome.converged and abs(row.value - 2 * stats.norm.sf(3.9)) < SCORE * row.se


@pytest.mark.slow
def test_a_new_base_level_is_not_charged_with_earlier_work(monkeypatch):
    """Its first paths leave the value in doubt for a round, each time the grids are refined."""
    monkeypatch.setattr("levysim.mlmc.stopping.SEARCH_WORK", 2e9)
    config = case("events/slow-stable-exit").config | {"monte_carlo": {"seed": 2}}
    assert levysim.estimate(config).converged
