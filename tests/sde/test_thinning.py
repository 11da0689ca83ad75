"""Jump rates that follow the time and the states, and the caps of their thinning."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import SEED, SIGNIFICANCE, assert_mean, seeded_estimate, simulated, tables

import levysim
from levysim.execution import caps

RAW = {"compensate": "none"}
LOPSIDED = {"type": "tempered-stable", "alpha": 1.2, "lambda": 2, "c": {"plus": 1, "minus": 0.3}}
BIRTHS = {
    "sde": RAW | {"x0": 1, "T": 2},
    "measure": {"type": "poisson", "rate": 1, "intensity": "x"},
    "grids": {"benchmark": 4},
    "monte_carlo": {"paths": 4000, "seed": SEED},
}


def counter(intensity):
    return {"type": "poisson", "rate": 1, "intensity": intensity}


def assert_tempered_law(x, factor):
    """Check the characteristic function of LOPSIDED, compensated and multiplied by `factor`."""
    for u in (0.3, 0.8):
        exponent = factor * sum(
            c * math.gamma(-1.2) * ((2 - 1j * w) ** 1.2 - 2**1.2 + 1.2j * w * 2**0.2)
            for c, w in ((1, u), (0.3, -u))
        )
        assert_mean(np.cos(u * x), np.exp(exponent).real)
        assert_mean(np.sin(u * x), np.exp(exponent).imag)


def test_a_constant_intensity_scales_an_infinitely_active_measure():
    assert_tempered_law(simulated({}, k=6, measure=LOPSIDED | {"intensity": 2.5})["x"], 2.5)


@pytest.mark.parametrize(
    "jump", ["z", pytest.param("z + 0 * atan(x * z) + 1e-12 * sin(x * z)", marks=pytest.mark.slow)]
)
def test_an_intensity_that_is_a_state_at_rest_scales_it_too(jump):
    """Thinning has to do it here. On so coarse a grid, the Gaussian term has much of the law."""
    states = {"x": {"jump": jump}, "rate": {"x0": 2.5}}
    found = simulated({"states": states}, k=5, measure=LOPSIDED | {"intensity": "rate"})
    assert_tempered_law(found["x"], 2.5)


def test_a_rate_in_time_gives_a_poisson_count_on_one_step():
    sde = RAW | {"t0": 1, "T": 3}
    x = simulated(sde, k=0, measure=counter("t^2"))["x"]
    assert_mean(x, 26 / 3)
    assert_mean((x - 26 / 3) ** 2, 26 / 3)


def test_the_compensator_follows_the_intensity():
    assert_mean(simulated({"x0": 3}, k=8, measure=counter("1 + x^2 / (1 + x^2)"))["x"], 3)


def test_each_term_of_a_sum_has_its_own():
    deaths = {"type": "points", "sizes": -1, "rates": 0.5, "intensity": "x"}
    x = simulated(RAW | {"T": 2}, k=0, measure=[{"type": "poisson", "rate": 4}, deaths])["x"]
    mean = 8 * (1 - math.exp(-1))  # of a Poisson law
    assert_mean(x, mean)
    assert_mean(x == 5, stats.poisson.pmf(5, mean))


def test_the_cauchy_drift_of_scipys_law_is_scaled_too():
    measure = {"type": "stable", "alpha": 1, "beta": 0.8, "intensity": 3}
    x = simulated({"compensate": "small"}, k=8, paths=4000, measure=measure)["x"]
    assert_mean(np.sin(0.2 * x), np.exp(-0.6 * (1 + 1.6j / math.pi * math.log(0.2))).imag)


def test_a_cap_that_the_pilot_sets_too_low_is_raised(monkeypatch, tmp_path):
    monkeypatch.setattr(caps, "_MOST_PILOTS", 0)
    study = levysim.build(BIRTHS)
    outcome = levysim.simulate(study, out=tmp_path)
    (x,) = outcome.terminal.values()
    assert_mean(x, math.exp(2))  # Yule's process
    assert outcome.record["intensity_caps"][0]["cap"] >= x.max() and not outcome.warnings
    first = tables(tmp_path)
    again = levysim.simulate(study, out=tmp_path)
    assert again.record["paths_simulated"] == 0 and tables(tmp_path) == first

    estimated = seeded_estimate("2%", **BIRTHS, quantities={"q": "x"})
    assert estimated.converged
    assert estimated.estimates["value"][0] == pytest.approx(math.exp(2), rel=0.06)


def test_a_cap_at_its_limit_is_never_silent(monkeypatch):
    monkeypatch.setattr(caps, "_MOST_CANDIDATES", 20)
    with pytest.warns(levysim.LevysimWarning, match="cap: measure.intensity passed its cap of 10"):
        levysim.simulate(levysim.build(BIRTHS))
    with pytest.warns(levysim.LevysimWarning, match="passed its cap of 10"):
        outcome = seeded_estimate("5%", **BIRTHS, quantities={"q": "x"})
    assert outcome.estimates["caveat"].tolist() == ["cap"] and not outcome.converged


def test_an_intensity_that_few_paths_meet_gets_the_cap_that_they_need(monkeypatch):
    monkeypatch.setattr(caps, "_MOST_WASTE", 1)
    states = {"x": {"diffusion": 1}, "n": {"jump": 1, "compensate": "none"}}
    config = {"sde": {"states": states}, "measure": counter("max(x - 2, 0)")}
    assert seeded_estimate(0.001, **config, quantities={"q": "n"}).converged


def test_a_bounded_intensity_gets_its_bound_though_the_pilot_saw_next_to_none():
    states = {"x": {"x0": -500, "drift": 10}, "n": {"jump": 1}}
    measure = {"type": "poisson", "rate": 200, "intensity": "exp(-2 * x^2 / 0.09)"}
    study = levysim.build(
        {"sde": {"states": states, "compensate": "none", "T": 137}, "measure": measure}
    ).settings
    (term,) = study.sde.jump_terms
    unseen = replace(term, intensity=replace(term.intensity, usual_share=1e-9))
    study = replace(study, sde=replace(study.sde, jump_terms=(unseen,)))
    while higher := caps.with_raised_caps(study, np.array([1 / study.sde.intensities[0].cap])):
        study = higher
    assert study.sde.intensities[0].cap == 1


def test_the_allowance_for_ties_does_not_close_a_band_of_a_drifting_state():
    sde = {"drift": 1, "jump": -1000, "compensate": "none", "stop": "x < -1", "T": 4}
    measure = {"type": "poisson", "rate": 5, "intensity": "abs(x - 3.3) < 0.05"}
    found = simulated(sde, 12, paths=4000, measure=measure, quantities={"killed": "t < T"})
    assert_mean(found["killed"], 1 - math.exp(-0.5))


def test_the_jumps_that_are_counted_are_those_taken():
    config = BIRTHS | {"sde": RAW, "measure": counter("6 * t")}
    results = levysim.run(levysim.build(config | {"grids": {"benchmark": 4, "coarse": [1, 2]}}))
    jumps = results.cost
    assert (abs(jumps["counted_jumps"] - 3) < 4 * math.sqrt(3 / 4000)).all()


def test_small_jumps_on_a_random_clock_have_the_mixed_law():
    states = {"x": {"jump": "z"}, "rate": {"x0": "uniform(0, 2)"}}
    measure = {"type": "stable", "alpha": 1.5, "scale": 1, "intensity": "rate"}
    found = simulated({"states": states}, k=8, paths=3000, measure=measure)
    standard = found["x"] / found["rate"] ** (1 / 1.5)
    other = stats.levy_stable(1.5, 0).rvs(20_000, random_state=SEED)
    assert stats.ks_2samp(standard, other).pvalue > SIGNIFICANCE
