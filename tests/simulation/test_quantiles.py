"""Quantiles and the means beyond them, against closed forms."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from diagnosed import facts_of, with_code
from scipy import stats
from support import GBM, SCORE, SEED

import levysim
from levysim.messages import Code, Diagnostic
from levysim.simulation import statistics

RUNS = 1000
COVERAGE_SE = math.sqrt(0.95 * 0.05 / RUNS)
Z99 = stats.norm.ppf(0.99)
# Of a Poisson count with mean 3. Its 0.9 quantile is 5, and the top tenth has a part of that atom.
COUNTS = np.arange(6, 60)
POISSON_BEYOND = (COUNTS @ stats.poisson.pmf(COUNTS, 3) + 5 * (stats.poisson.cdf(5, 3) - 0.9)) / 0.1


def table(quantiles, paths=20_000, k=0, **config):
    sampling = {"grids": {"benchmark": k}, "monte_carlo": {"paths": paths, "seed": SEED}}
    simulated = levysim.simulate(levysim.build(config | sampling | {"quantiles": quantiles}))
    return simulated.quantiles.set_index(["quantity", "level"]), simulated


def assert_row(row, quantile, beyond):
    assert abs(row["quantile"] - quantile) <= SCORE * row["se"]
    assert abs(row["mean_beyond"] - beyond) <= SCORE * row["mean_beyond_se"]


@pytest.mark.parametrize(
    ("law", "level", "beyond"),
    [
        (stats.norm(), 0.01, -stats.norm.pdf(Z99) / 0.01),
        (stats.expon(), 0.95, 1 - math.log(0.05)),
        (stats.uniform(), 0.5, 0.75),
    ],
)
def test_intervals_cover_95_in_100(law, level, beyond):
    rng, truth = np.random.default_rng(SEED), law.ppf(level)
    covers = []
    for x in np.sort(law.rvs((RUNS, 6000), random_state=rng)):
        found = statistics.quantile(x, level)
        mean, se = statistics.mean_beyond(x, level, found.value)
        by_se = abs(found.value - truth) < 1.96 * found.se
        covers.append([found.low <= truth <= found.high, by_se, abs(mean - beyond) < 1.96 * se])
    assert (abs(np.mean(covers, axis=0) - 0.95) < SCORE * COVERAGE_SE).all()


def test_an_atom_that_just_reaches_the_level_is_not_called_exact():
    """Either of two values may come out, and a standard error of 0 would be wrong half the time."""
    samples = np.sort(np.random.default_rng(SEED).random((RUNS, 1000)) > 0.901).astype(float)
    found = [statistics.quantile(x, 0.9) for x in samples]
    assert np.mean([at.value for at in found]) > 0.3
    assert np.mean([at.value <= 2 * at.se for at in found]) > 0.95


def test_states_and_quantities_of_a_system():
    states = {"a": {"diffusion": 1}, "b": {"diffusion": 2, "x0": 5}}
    rows, simulated = table([0.01, 0.99], sde={"states": states}, quantities={"sum": "a + b"})
    assert not simulated.warnings and len(rows) == 6
    for name, mean, sd in (("a", 0, 1), ("b", 5, 2), ("sum", 5, math.sqrt(5))):
        for level, sign in ((0.01, -1), (0.99, 1)):
            beyond = mean + sign * sd * stats.norm.pdf(Z99) / 0.01
            assert_row(rows.loc[name, level], mean + sign * sd * Z99, beyond)


def test_the_mean_beyond_an_atom_takes_a_part_of_it():
    rows, simulated = table(0.9, sde={"compensate": "none"}, measure={"type": "poisson", "rate": 3})
    row = rows.loc["x", 0.9]
    assert_row(row, 5, POISSON_BEYOND)
    assert row["caveat"] == "atom"
    assert with_code(simulated, Code.ATOM) == [Diagnostic(Code.ATOM).at(quantity="x", level=0.9)]


@pytest.mark.parametrize(("shape", "caveat"), [(0.8, "no-mean"), (1.6, "heavy-tail")])
def test_each_tail_is_judged_alone(shape, caveat):
    claims = {"type": "pareto", "rate": 1, "shape": shape, "scale": 1}
    sde = {"diffusion": 1, "jump": "-z", "compensate": "none"}
    rows, _ = table([0.05, 0.95], sde=sde, measure=claims, quantities={"loss": "-x"})
    assert rows["caveat"].tolist() == [caveat, "", "", caveat]
    assert rows["quantile"].notna().all()
    assert rows["mean_beyond"].isna().tolist() == (rows["caveat"] == "no-mean").tolist()


def test_few_paths_infinite_values_and_undefined_ones():
    quantities = {"hit": "first(x > 1.5)", "log": "log(x - 1)"}
    rows, simulated = table([0.005, 0.02, 0.9], paths=1000, k=4, sde=GBM, quantities=quantities)
    assert rows.loc["x", "caveat"].tolist() == ["few-paths", "few-paths", ""]
    assert rows.loc["x", "quantile"].isna().tolist() == [True, False, False]
    assert facts_of(simulated, Code.FEW_PATHS)["paths"] == 10_000
    assert rows.loc[("hit", 0.9), ["quantile", "caveat"]].tolist() == [math.inf, "no-mean"]
    assert set(rows.loc["log", "caveat"]) == {"undefined"}


def test_they_are_printed_and_stored_and_reuse_the_paths(invoke, write_config, no_figures):
    path, stored = write_config(paths=1000), Path("results/s-paths/quantiles.csv")
    invoke("simulate", path)
    output = invoke("simulate", path, "--set", "quantiles=[0.9]")
    assert "Resuming: 1,000" in output and "mean beyond" in output
    x = pd.read_csv("results/s-paths/terminal.csv").query("method == 'DC'")["x"]
    row = pd.read_csv(stored).iloc[1]
    assert row["mean_beyond"] == pytest.approx(x.nlargest(100).mean())
    assert row["quantile"] == pytest.approx(x.nlargest(101).min())
    invoke("simulate", path)
    assert not stored.exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"quantiles": [99]}, "For 99% write 0.99"),
        ({"quantiles": ["99%"]}, "For 99% write 0.99"),
        ({"quantities": {"q": "quantile(x, 0.99)"}}, "add the key quantiles"),
        ({"quantities": {"q": "VaR(x)"}}, "value at risk, add the key quantiles.*For a variance"),
    ],
)
def test_a_mistake_points_to_the_way_that_works(changes, message):
    with pytest.raises(levysim.InputError, match=message):
        levysim.build({"sde": GBM} | changes)
