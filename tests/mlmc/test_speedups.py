"""Estimates with control variates and the Milstein step, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats
from support import SCORE, SEED, record_of, tables

import levysim
from levysim.mlmc import sampler, speedups
from levysim.mlmc.control_fit import paying
from levysim.mlmc.estimates import has_control

BLACK_SCHOLES = {"drift": "0.05 * x", "diffusion": "0.2 * x", "x0": 100}


def call(forward, variance, strike=100):
    """Black's formula, without the discount."""
    high = (math.log(forward / strike) + variance / 2) / math.sqrt(variance)
    return forward * stats.norm.cdf(high) - strike * stats.norm.cdf(high - math.sqrt(variance))


CALL = call(100 * math.exp(0.05), 0.04)


def study_of(seed=SEED, **changes):
    config = {"sde": BLACK_SCHOLES, "quantities": {"call": "max(x - 100, 0)"}}
    return levysim.build(config | {"monte_carlo": {"seed": seed}} | changes)


@pytest.fixture
def eager(monkeypatch):
    """So that a loose tolerance takes the way of a tight one."""
    monkeypatch.setattr(speedups, "WORTH_IT", 0.0)
    monkeypatch.setattr(speedups, "OVER_WORK_DONE", 0.0)
    monkeypatch.setattr(sampler, "WORTH_A_FIT", 0.0)


def assert_right(outcome, truths):
    estimates = outcome.estimates
    assert outcome.converged
    assert (abs(estimates["value"] - truths) < SCORE * estimates["se"] + estimates["bias"]).all()


def test_a_tight_tolerance_brings_both_and_a_loose_one_neither():
    tight = levysim.estimate(study_of(), "0.03%")
    assert_right(tight, CALL)
    first = tight.levels.iloc[0]
    assert first["uncontrolled_variance"] > 100 * first["variance"]
    assert set(tight.levels["step"]) == {"milstein"}
    assert tight.levels["mean"].sum() == pytest.approx(tight.estimates["value"][0])

    loose = levysim.estimate(study_of(), "1%")
    assert not has_control(loose.levels).any()
    assert set(loose.levels["step"]) == {"euler"}


@pytest.mark.usefixtures("eager")
class TestWhenEager:
    def test_a_named_step_is_kept_and_corrections_are_controlled_too(self):
        outcome = levysim.estimate(study_of(methods={"M": {"step": "euler"}}), "0.1%")
        assert_right(outcome, CALL)
        assert set(outcome.levels["step"]) == {"euler"}
        assert has_control(outcome.levels).all()

    def test_the_key_turns_controls_off(self):
        study = study_of(controls=False)
        assert not has_control(levysim.estimate(study, "1%").levels).any()
        assert study.config["controls"] is False

    @pytest.mark.slow
    def test_milstein_is_not_taken_where_it_gains_nothing(self):
        sde = {"drift": "-5 * x", "diffusion": "1 + 0.001 * sin(x)", "x0": 1}
        outcome = levysim.estimate(study_of(sde=sde, quantities={"square": "x^2"}), "2%")
        assert set(outcome.levels["step"]) == {"euler"}

    @pytest.mark.slow
    def test_mertons_call_and_a_digital(self):
        rate, mean, sd = 1.0, -0.1, 0.2
        counts = np.arange(30)
        chances = stats.poisson.pmf(counts, rate)
        growth = mean + sd**2 / 2
        forwards = 100 * np.exp(0.05 - rate * math.expm1(growth) + counts * growth)
        variances = 0.04 + counts * sd**2
        above = stats.norm.cdf((np.log(forwards / 120) - variances / 2) / np.sqrt(variances))
        study = study_of(
            sde=BLACK_SCHOLES | {"jump": "x * (exp(z) - 1)"},
            measure={"type": "normal", "rate": rate, "mean": mean, "sd": sd},
            quantities={"call": "max(x - 100, 0)", "digital": "x > 120"},
        )
        outcome = levysim.estimate(study, "0.3%")
        assert_right(outcome, [chances @ list(map(call, forwards, variances)), chances @ above])
        assert has_control(outcome.levels.groupby("quantity").head(1)).all()

    @pytest.mark.slow
    def test_an_asian_call_on_the_log_of_the_price(self):
        """The mean of log x is normal."""
        outcome = levysim.estimate(
            study_of(quantities={"call": "max(mean(log(x)) - log(100), 0)"}), "0.03%"
        )
        mean, std = 0.03 / 2, 0.2 / math.sqrt(3)
        score = mean / std
        assert_right(outcome, mean * stats.norm.cdf(score) + std * stats.norm.pdf(score))
        assert has_control(outcome.levels)[0]

    def test_a_perfect_control_leaves_an_allowance_for_unseen_paths(self):
        outcome = levysim.estimate(study_of(sde={"diffusion": 1}, quantities={"x": "x"}), 1e-3)
        first = outcome.levels.iloc[0]
        assert first["variance"] < 1e-6
        assert outcome.estimates["se"][0] > 4 / first["samples"]

    def test_a_control_that_adds_variance_is_left_out(self, monkeypatch):
        def with_wrong_signs(fit, *choices):
            return paying(fit._replace(weights=-fit.weights), *choices)

        monkeypatch.setattr(sampler, "paying", with_wrong_signs)
        outcome = levysim.estimate(study_of(), "1%")
        assert_right(outcome, CALL)
        assert not has_control(outcome.levels).any()

    @pytest.mark.slow
    def test_no_first_level_is_tried_while_the_bias_is_plainly_large(self, monkeypatch):
        tried = set()
        try_controls = sampler.Sampler.try_controls

        def noting(self, planned):
            tried.update(level.k for level in planned if not level.is_pair)
            return try_controls(self, planned)

        monkeypatch.setattr(sampler.Sampler, "try_controls", noting)
        sde = {"drift": "-2 * x", "diffusion": "0.02 * x", "x0": 1}
        outcome = levysim.estimate(study_of(sde=sde, quantities={"q": "0.135 < x < 0.138"}), "1%")
        law = stats.lognorm(0.02, scale=math.exp(-2 - 0.02**2 / 2))
        assert_right(outcome, law.cdf(0.138) - law.cdf(0.135))
        assert len(tried) <= 2  # one while the value was still unseen, and the one in use

    @pytest.mark.slow
    def test_resuming_and_more_workers_give_the_same_bytes(self, tmp_path, no_figures):
        levysim.estimate(study_of(), "0.1%", out=tmp_path / "once", workers=1)
        levysim.estimate(study_of(), "0.3%", out=tmp_path / "twice", workers=2)
        levysim.estimate(study_of(), "0.1%", out=tmp_path / "twice", workers=2)
        assert record_of(tmp_path / "twice")["paths_reused"]
        assert tables(tmp_path / "once") == tables(tmp_path / "twice")
        levysim.estimate(study_of(), "0.1%", out=tmp_path / "once")
        assert record_of(tmp_path / "once")["paths_simulated"] == 0

    def test_chunks_with_and_without_controls_never_mix(self, tmp_path, no_figures):
        levysim.estimate(study_of(controls=False), "1%", out=tmp_path)
        assert levysim.estimate(study_of(), "1%", out=tmp_path) == levysim.estimate(
            study_of(), "1%"
        )

    @pytest.mark.slow
    def test_the_interval_holds_over_a_hundred_seeds(self):
        rows = [levysim.estimate(study_of(seed), "0.1%").estimates.iloc[0] for seed in range(100)]
        covered = sum(row["ci_low"] < CALL < row["ci_high"] for row in rows)
        assert covered >= stats.binom.ppf(1e-4, 100, 0.95)
        errors = np.array([row["value"] / CALL - 1 for row in rows]) / 1e-3
        assert (errors**2).mean() < 1 + SCORE * math.sqrt(2 / 100)
