"""`simulate --tolerance`: the paths that it draws, what it gives up, and the grid's bias."""

import math
from pathlib import Path

import pytest
import yaml
from diagnosed import codes_of, facts_of
from scipy import stats
from support import SCORE, SEED, record_of, tables

import levysim
from levysim.messages import Code

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.filterwarnings("ignore")]

NORMAL = {"sde": {"diffusion": 1}, "grids": {"benchmark": 0}, "monte_carlo": {"seed": SEED}}
COUNTS = NORMAL | {
    "sde": {"jump": "z", "compensate": "none"},
    "measure": {"type": "poisson", "rate": 3},
}
REVERTING = {"sde": {"drift": "-2 * x", "diffusion": 2}, "monte_carlo": {"seed": SEED}}


def paths_of(simulated):
    (terminal,) = simulated.terminal.values()
    return len(terminal)


@pytest.mark.parametrize("tolerance", [0.01, "0.5%"])
def test_it_draws_about_the_paths_that_theory_asks_for(tolerance):
    simulated = levysim.simulate(NORMAL | {"quantiles": [0.1, 0.99]}, tolerance)
    table = simulated.quantiles
    truths = stats.norm.ppf(table["level"])
    allowed = 0.01 if tolerance == 0.01 else 0.005 * abs(truths)
    needed = table["level"] * (1 - table["level"]) / (stats.norm.pdf(truths) * allowed) ** 2
    assert simulated.converged and not simulated.warnings and (table["se"] <= allowed).all()
    assert 0.8 * needed.max() < paths_of(simulated) < 2 * needed.max()
    assert (abs(table["quantile"] - truths) < SCORE * table["se"]).all()
    assert levysim.simulate(simulated.config).quantiles.equals(table)


def test_a_quantitys_own_tolerance_counts():
    own = {"quantiles": 0.9, "quantities": {"q": {"value": "1000 * x", "tolerance": 10}}}
    of_x, of_q = levysim.simulate(NORMAL | own, 0.5).quantiles["se"]
    assert 5 < of_q <= 10 and of_x < 0.5


@pytest.mark.parametrize(
    ("model", "level", "tolerance", "code"),
    [
        (NORMAL, 0.5, "1%", Code.QUANTILE_NEAR_ZERO),
        (NORMAL, 0.9, 1e-6, Code.QUANTILE_OUT_OF_REACH),
        (NORMAL, 1e-7, 0.1, Code.QUANTILE_OUT_OF_REACH),
        (COUNTS, float(stats.poisson.cdf(2, 3)), 0.1, Code.QUANTILE_BETWEEN_ATOMS),
    ],
)
def test_a_hopeless_tolerance_is_given_up_early(model, level, tolerance, code):
    simulated = levysim.simulate(model | {"quantiles": level}, tolerance)
    assert code in codes_of(simulated) and not simulated.converged
    assert "imprecise" in simulated.quantiles["caveat"][0] and paths_of(simulated) < 500_000


def test_an_atom_and_a_passage_that_never_comes_are_exact():
    model = COUNTS | {"quantiles": [0.02, 0.9], "quantities": {"late": "first(x > 30)"}}
    simulated = levysim.simulate(model, "0.01%")
    assert simulated.converged
    assert simulated.quantiles["quantile"].tolist() == pytest.approx([0, 5, math.inf, math.inf])


def test_a_typed_grid_whose_bias_exceeds_the_tolerance_is_told():
    """Euler's X(T) is normal, with the variance 4 h Σ (1 - 2h)^(2j)."""
    h = 1 / 16
    variance = 4 * h * sum((1 - 2 * h) ** (2 * j) for j in range(16))
    bias = stats.norm.ppf(0.9) * (math.sqrt(variance) - math.sqrt(1 - math.exp(-4)))
    model = REVERTING | {"quantiles": 0.9, "grids": {"benchmark": 4}}
    tight = levysim.simulate(model, 0.01)
    facts = facts_of(tight, Code.GRID_SHIFTS_A_QUANTILE)
    assert facts["ratio"] == pytest.approx(bias / 0.01, rel=0.2)  # the bias is not quite linear
    assert tight.quantiles["caveat"][0] == "grid-bias"
    assert not levysim.simulate(model, 0.1).warnings


def test_a_chosen_grid_is_refined_to_the_tolerance():
    model = {"sde": {"drift": "-x", "x0": 1}, "quantiles": 0.5}
    errors = [
        abs(levysim.simulate(model, tolerance).quantiles["quantile"][0] - math.exp(-1))
        for tolerance in (None, 2e-6)
    ]
    assert errors[1] < 1e-6 < errors[0] / 4


def test_a_folder_is_continued_and_a_better_result_kept(invoke):
    Path("s.yaml").write_text(yaml.safe_dump(NORMAL | {"quantiles": 0.9}))
    command = "simulate", "s.yaml", "--tolerance"
    assert "standard error within 0.05" in invoke(*command, 0.05, "--out", "o")
    first = record_of("o")["paths_simulated"]
    invoke(*command, 0.02, "--out", "o")
    invoke(*command, 0.02, "--out", "fresh")
    assert record_of("o")["paths_reused"] == first and tables("o") == tables("fresh")
    assert "more paths" in invoke(*command, 0.05, "--out", "o")
    assert tables("o/earlier") == tables("fresh") and record_of("o")["paths_simulated"] == 0
    assert "Not every quantile" in invoke(*command, 1e-9, status=1)


def test_a_bad_tolerance_is_refused(invoke):
    Path("s.yaml").write_text(yaml.safe_dump(NORMAL))
    assert "config has none" in invoke("simulate", "s.yaml", "--tolerance", 0.1, status=2)
    assert "tolerance: -1 is out" in invoke("simulate", "s.yaml", "--tolerance", -1, status=2)
