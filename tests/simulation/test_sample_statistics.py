"""Moments and quantiles of simulated values, with their standard errors and caveats."""

import re
from functools import partial

import numpy as np
import pytest
from support import AR, NO_JUMPS, SEED, VERDICT_CASES, assert_mean, study

import levysim
from levysim.messages import Code
from levysim.report import simulations
from levysim.simulation import statistics

pytestmark = pytest.mark.usefixtures("no_figures")


def test_infinite_variance(invoke):
    output = invoke(
        "simulate", VERDICT_CASES / "infinite-variance.yaml", "--set", "monte_carlo.paths=500"
    )
    assert re.search(r"AR +\S+ ± \S+ \[h\] +infinite", output)
    assert "heavy-tail: the variance of AR. It is infinite" in output


@pytest.mark.parametrize(
    ("changes", "mean", "variance"),
    [
        ({"sde": {}}, "", ""),
        ({"sde": {}, "measure": {"type": "stable", "alpha": 1.9}}, "heavy-tail", "absent"),
        ({"sde": {"diffusion": "1.2 * x", "x0": 1}, "measure": NO_JUMPS}, None, "heavy-tail"),
    ],
)
def test_simulate_qualifies_its_moments(changes, mean, variance):
    simulated = levysim.simulate(study(methods={"M": AR | {"eps": 0.5}}, paths=4000, **changes))
    found = simulated.record["state_caveats"]["M"]["x"]
    cells = simulations.terminal_law(simulated).rows[0]
    assert mean in (None, found.get("mean", "")) and found.get("variance", "") == variance
    assert cells[2].endswith({"heavy-tail": "[h]", "absent": "infinite"}.get(variance, ""))
    codes = [each.code for each in simulated.diagnostics if each.facts.get("moment") == "variance"]
    expected = {"": [], "heavy-tail": [Code.HEAVY_MOMENT], "absent": [Code.ABSENT_MOMENT]}
    assert codes == expected[variance]


def test_the_standard_errors_of_moments_and_quartiles():
    samples = np.random.default_rng(SEED).normal(size=(2000, 2500))
    for estimate in (
        partial(statistics.moment, order=1),
        partial(statistics.moment, order=2),
        lambda row: statistics.quantile(np.sort(row), 0.25),
    ):
        values, ses = np.transpose([estimate(row)[:2] for row in samples])
        assert_mean((values - values.mean()) ** 2 - ses**2, 0)


@pytest.mark.parametrize("paths", [1, 2, 3])
def test_the_fewest_paths_have_quartiles(paths):
    simulated = levysim.simulate(study(methods={"M": AR}, paths=paths), engine="numpy")
    quartiles = simulations.terminal_law(simulated).rows[0][3:6]
    assert [cell.endswith("± ?") for cell in quartiles] == [paths == 1] * 3
