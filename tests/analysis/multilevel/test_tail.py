"""Tails that look heavy, and whether they are."""

import numpy as np
import pytest
from scipy import stats
from support import case, seeded_estimate

import levysim


def test_a_heavy_tail_is_not_called_near_zero(monkeypatch):
    monkeypatch.setattr("levysim.analysis.multilevel.diagnosis.SEARCH_WORK", 4e8)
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
    monkeypatch.setattr("levysim.analysis.multilevel.diagnosis.SEARCH_WORK", 1e7)
    outcome = seeded_estimate(1e-4, sde={"diffusion": 1}, quantities={"q": "exp(-200 * (x - 3)^2)"})
    truth = np.exp(-9 * 200 / 401) / 401**0.5
    assert outcome.converged and abs(outcome.estimates["value"][0] - truth) < 3e-4


def test_a_sparse_tail_that_adds_nothing_to_the_variance_is_not_heavy():
    """Its largest values follow a power, up to where the root's guard ends that."""
    quantity = "sign(x) * (1 + 1e-6 / sqrt(x^2 + 1e-8))"
    assert seeded_estimate(0.01, sde={"diffusion": 1}, quantities={"q": quantity}).converged
