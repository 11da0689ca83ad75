"""Moments and quantiles of simulated values, with their standard errors and caveats."""

import re
from functools import partial

import numpy as np
import pytest
from support import AR, NO_JUMPS, SEED, VERDICT_CASES, assert_mean, study

import levysim
from levysim.analysis.simulation import law
from levysim.report import simulations

pytestmark = pytest.mark.usefixtures("no_figures")


def test_infinite_variance(invoke):
    output = invoke(
        "simulate", VERDICT_CASES / "infinite-variance.yaml", "--set", "monte_carlo.paths=500"
    )
    assert re.search(r"AR +\S+ ± \S+ +infinite", output)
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
    found, cells = (
        simulated.record["moment_caveats"]["M"],
        simulations.terminal_law(simulated).rows[0],
    )
    assert mean in (None, found.get("mean", "")) and found.get("variance", "") == variance
    assert cells[2].endswith({"heavy-tail": "[h]", "absent": "infinite"}.get(variance, ""))
    assert ("the variance of M" in " ".join(simulated.notes)) == bool(variance)


def test_the_standard_errors_of_moments_and_quartiles():
    samples = np.random.default_rng(SEED).normal(size=(2000, 2500))
    for estimate in (
        partial(law.moment, order=1),
        partial(law.moment, order=2),
        partial(law.quantile, share=0.25),
    ):
        values, ses, _ = np.transpose([estimate(row) for row in samples])
        assert_mean((values - values.mean()) ** 2 - ses**2, 0)
