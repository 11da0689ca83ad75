"""Equations as people write them, against their known laws."""

import re

import numpy as np
import pandas as pd
import pytest
from diagnosed import codes_of, facts_of
from scipy import stats
from support import (
    ENGINES,
    EQUATION_CASES,
    SCORE,
    SIGNIFICANCE,
    assert_mean,
    case,
    grid_paths,
    with_slow,
)

import levysim
from levysim.messages import Code

pytestmark = pytest.mark.usefixtures("no_figures")
RAW_MERTON_MEAN = 100 * np.exp(0.05 + 3 * np.expm1(-0.1 + 0.15**2 / 2))
MOMENTS = {
    "births": (2 * np.exp(0.5), 2 * np.exp(0.5) * np.expm1(0.5)),
    "kou-by-sign": (0, 0.168),
    "late-random-start": (1.5 - 2**-11, 1.25),
    "narrow-density": (0, 0.08),
    "poisson": (2, 2),
    "raw-merton": (RAW_MERTON_MEAN, None),
    "sum-of-measures": (0, 0.07),
    "time-window": (0, 100 * (1 + 99 / 252)),
    "typed-nig": (0, 10 / 24**1.5),
}


def simulate(name, overrides=None, **options):
    return levysim.simulate(case(f"equations/{name}", overrides), **options)


def only(by_method):
    (values,) = by_method.values()
    return values


@pytest.mark.parametrize("name", with_slow(MOMENTS, "typed-nig"))
def test_mean_and_variance(name):
    simulated, (mean, variance) = simulate(name), MOMENTS[name]
    x = only(simulated.terminal)
    assert_mean(x, mean)
    if variance:
        assert_mean((x - mean) ** 2, variance)
    assert not simulated.notes


def test_poisson_counts_are_whole():
    x = only(simulate("poisson").terminal)
    assert (x == np.round(x)).all()
    counts = np.bincount(np.minimum(x, 7).astype(int))
    expected = len(x) * np.append(stats.poisson.pmf(range(7), 2), stats.poisson.sf(6, 2))
    assert stats.chisquare(counts, expected).pvalue > SIGNIFICANCE


@pytest.mark.slow
def test_cauchy(invoke):
    output = invoke("simulate", EQUATION_CASES / "cauchy.yaml", "--out", "o")
    assert stats.kstest(pd.read_csv("o/terminal.csv")["x"], "cauchy").pvalue > SIGNIFICANCE
    cells = re.search(r"DC +none +infinite +(\S+) ± (\S+) .* (\S+) ± (\S+) +0", output).groups()
    low, low_se, high, high_se = map(float, cells)
    assert abs(low + 1) < SCORE * low_se and abs(high - 1) < SCORE * high_se


@pytest.mark.slow
def test_double_well():
    x = only(simulate("double-well").terminal)
    assert np.isfinite(x).all() and stats.ks_2samp(x[::2], -x[1::2]).pvalue > SIGNIFICANCE
    explicit = simulate("double-well", {"methods.AR.step": "euler"})
    assert facts_of(explicit, Code.FAILED_BENCHMARK_PATHS)["count"] == 873
    assert facts_of(explicit, Code.OVERFLOWED_COEFFICIENT)["key"] == "sde.drift"
    assert {Code.CURED_BY_IMPLICIT_STEPS, Code.UNSTABLE_SIMULATION} <= codes_of(explicit)


@pytest.mark.parametrize("engine", ENGINES)
def test_square_root(engine):
    failed = simulate("square-root", {"monte_carlo.paths": 100}, engine=engine)
    facts = facts_of(failed, Code.UNDEFINED_COEFFICIENT)
    t, x = map(float, re.fullmatch(r"t = (\S+), x = (\S+)", facts["point"]).groups())
    assert facts["key"] == "sde.diffusion"
    assert codes_of(failed) & {Code.STEP_LEAVES_DOMAIN, Code.EITHER_LEAVES_DOMAIN}
    path = grid_paths(case("equations/square-root", {"monte_carlo.paths": 1}), 0, 0)[:, 0]
    first = np.argmax(path < 0)
    assert (t, x) == pytest.approx((first / 256, path[first]), rel=1e-2)
    mended = simulate("square-root", {"sde.diffusion": "sqrt(max(x, 0))"}, engine=engine)
    assert_mean(only(mended.terminal), 0.04)


def test_thinning_by_sign(invoke):
    output = invoke("simulate", EQUATION_CASES / "thinning-by-sign.yaml", status=2)
    assert "{jump: z < x / 2, compensate: none}" in output


def test_thinning_that_outgrows_the_measure_is_warned_of():
    births = simulate("births", {"sde.T": 8, "monte_carlo.paths": 64})
    assert facts_of(births, Code.SATURATED_THINNING)["z"] == 30


def test_by_default_a_subordinator_never_falls():
    measure = {"type": "tempered-stable", "alpha": 0.5, "c": {"plus": 1, "minus": 0}, "lambda": 1}
    settings = {"sde": {"compensate": "none"}, "measure": measure, "grids": {"benchmark": 6}}
    simulated = levysim.simulate(levysim.build(settings), whole_paths=50)
    assert (np.diff(simulated.paths["DC"]) >= 0).all()
    assert_mean(simulated.terminal["DC"], np.sqrt(np.pi))


def test_a_rate_that_depends_on_time():
    tested = case("equations/births", {"sde.jump": "z < 10 * t^2", "sde.x0": 0})
    assert_mean(only(levysim.simulate(tested).terminal), 10 / 3)
