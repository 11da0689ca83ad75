"""What `simulate` records of its paths."""

import re

import numpy as np
import pandas as pd
import pytest
from support import DC, ENGINES, EQUATION_CASES, assert_mean, case, study, tables

import levysim

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_simulate_omit(engine):
    terminal = levysim.simulate(case("verdicts/simulate-omit"), engine=engine).terminal
    assert_mean((terminal["omit"] - 2) ** 2, 0.8 / np.e)
    assert_mean((terminal["gauss"] - 2) ** 2, 0.4)


def test_simulate_published():
    changes = {"methods.AR.eps": 0.1, "monte_carlo.paths": 40_000, "grids.benchmark": 6}
    simulated = levysim.simulate(case("verdicts/simulate-published", changes))
    (text,) = (warning for warning in simulated.notes if "loses" in warning)
    losses = {name: float(share) for share, name in re.findall(r"(\S+)% for (DC(?:\.5)?)", text)}
    assert "AR" not in text and losses["DC.5"] > 30
    for name, x in simulated.terminal.items():
        assert_mean(x**2, 4 * (1 - losses.get(name, 0) / 100))


@pytest.mark.parametrize("engine", ENGINES)
def test_values_at_times(invoke, engine):
    options = [
        EQUATION_CASES / "late-random-start.yaml",
        "--engine",
        engine,
        "--set",
        "grids.benchmark=2",
    ]
    options += ["--set", "times=[2, 1.1, 1, 1.2, 1.5]"]
    invoke("simulate", *options, "--out", "o", "--workers", 3)
    values, terminal = pd.read_csv("o/values.csv"), pd.read_csv("o/terminal.csv")
    assert list(values) == ["method", "path", "t", "x"]
    x = values.pivot(index="path", columns="t", values="x")
    assert list(x) == [1, 1.1, 1.2, 1.5, 2] and (x[2] == terminal["x"]).all()
    nodes = np.array([1, 1.1, 1.2, 1.25, 1.5, 1.75, 2])
    means = dict(zip(nodes, np.append(0, np.cumsum(nodes[:-1] * np.diff(nodes))), strict=True))
    for t in x:
        assert_mean(x[t], means[t])
        assert_mean((x[t] - means[t]) ** 2, 0.25 + t - 1)
        assert_mean((x[t] - means[t]) * x[1], 0.25)

    more = ["--set", "monte_carlo.loops=2"]
    assert "Resuming: 20,000" in invoke("simulate", *options, *more, "--out", "o")
    invoke("simulate", *options, *more, "--out", "fresh", "--workers", 1)
    assert tables("o") == tables("fresh")


@pytest.mark.parametrize("engine", ENGINES)
def test_whole_paths_at_every_node(invoke, engine):
    options = ["--whole-paths", 7, "--every-node", "--engine", engine, "--set", "times=[0.3, 0.5]"]
    invoke("simulate", EQUATION_CASES / "poisson.yaml", *options, "--out", "o")
    paths, terminal = pd.read_csv("o/paths.csv"), pd.read_csv("o/terminal.csv")
    assert paths["path"].unique().tolist() == list(range(7)) and terminal["x"][:7].sum() > 7
    for (_, path), end in zip(paths.groupby("path"), terminal["x"], strict=False):
        is_fixed = path["t"].isin([0, 0.25, 0.3, 0.5, 0.75, 1])
        assert is_fixed.sum() == 6 and path["t"].is_monotonic_increasing
        assert path["x"].tolist() == np.cumsum(~is_fixed).tolist() and path["x"].iloc[-1] == end


def test_too_many_recorded_values_are_refused_at_once(tmp_path):
    many_times = study(times=np.linspace(0, 1, 1000), paths=10**6)
    with pytest.raises(levysim.InputError, match="fewer times or paths"):
        levysim.simulate(many_times, out=tmp_path / "o")
    with pytest.raises(levysim.InputError, match="Lower --whole-paths"):
        levysim.simulate(
            study(benchmark=26, methods={"D": DC}), every_node=True, out=tmp_path / "o"
        )
    assert not list(tmp_path.iterdir())
