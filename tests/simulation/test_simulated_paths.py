"""What `simulate` keeps of every state: in arrays, in files, in its table and in its figure."""

import re

import numpy as np
import pandas as pd
import pytest
from diagnosed import facts_of, with_code
from support import (
    AR,
    DC,
    ENGINES,
    EQUATION_CASES,
    SEED,
    assert_mean,
    case,
    study,
    tables,
    truncated,
)

import levysim
from levysim.messages import Code
from levysim.report import simulations

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.filterwarnings("ignore::levysim.LevysimWarning"),
]
STABLE = {"type": "stable", "alpha": 1.5}
# The same jumps move q and p, so that p = 3 - 2 q throughout, and c is the time.
TIED = {
    "q": {"x0": 1, "jump": "z"},
    "p": {"x0": 1, "jump": "-2 * z"},
    "c": {"drift": 1},
}


def system(states, paths=40, **changes):
    config = {
        "sde": {"states": states},
        "measure": truncated(0.8),
        "methods": {"A": AR, "B": AR | {"eps": 0.2}},
        "grids": {"benchmark": 4},
        "monte_carlo": {"paths": paths, "seed": SEED},
    }
    return levysim.build(config | changes)


def simulate(tested, engine="numpy", **options):
    return levysim.simulate(tested, engine=engine, workers=1, **options)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("every_node", [False, True])
def test_each_file_has_a_column_for_each_state(tmp_path, engine, every_node):
    tested = system(TIED, times=[0, 0.3, 1], quantities={"p": "p", "sum": "p + q"})
    simulated = simulate(tested, engine, out=tmp_path, every_node=every_node)
    terminal, paths, values = (
        pd.read_csv(tmp_path / f"{name}.csv") for name in ("terminal", "paths", "values")
    )
    assert list(terminal) == ["method", "path", "q", "p", "c", "sum"]
    assert list(paths) == list(values) == ["method", "path", "t", "q", "p", "c"]
    assert (len(paths) > 2 * 5 * 17) == every_node
    for table in (terminal.assign(t=1.0), paths, values):
        assert table["q"].std() > 0.1
        np.testing.assert_allclose(table["p"], 3 - 2 * table["q"], atol=1e-9)
        np.testing.assert_allclose(table["c"], table["t"], atol=1e-12)
        at_the_end = table[table["t"] == 1].merge(terminal, on=["method", "path"])
        assert len(at_the_end) >= 10 and (at_the_end["p_x"] == at_the_end["p_y"]).all()
    for method in "AB":
        p = simulated.states[method]["p"]
        np.testing.assert_allclose(terminal["p"][terminal["method"] == method], p, rtol=1e-12)
        assert (simulated.state_values[method]["p"][:, -1] == p).all()
        assert (simulated.state_paths[method]["p"][:, -1] == p[:5]).all()
        if every_node:
            assert simulated.state_nodes[method]["p"][2][:, -1].tolist() == [1, p[2]]


def test_the_short_fields_are_of_the_first_state_whatever_is_observed():
    simulated = simulate(system(TIED, times=[0.5], observe="log(p)"), every_node=True)
    unobserved = simulate(system(TIED, times=[0.5]))
    assert (simulated.states["A"]["p"] < 0).any()
    assert (simulated.terminal["A"] == unobserved.states["A"]["q"]).all()
    assert (simulated.paths["A"] == unobserved.state_paths["A"]["q"]).all()
    assert (simulated.values["A"] == unobserved.state_values["A"]["q"]).all()
    assert (simulated.nodes["A"][0] == simulated.state_nodes["A"]["q"][0]).all()


def test_one_named_state_has_the_plain_forms_values_and_checkpoints(tmp_path):
    plain = simulate(system({}, sde={"x0": 1}), out=tmp_path / "plain")
    named = simulate(system({"q": TIED["q"]}), out=tmp_path / "named")
    assert list(plain.states["A"]) == ["x"]
    assert (plain.states["A"]["x"] == named.states["A"]["q"]).all()
    for chunk in tmp_path.glob("*/checkpoints/*.npz"):
        with np.load(chunk) as arrays:
            assert list(arrays) == ["format", "checksum", "errors", "terminal", "jumps"]


def test_later_states_have_their_own_random_starts_and_bounds():
    states = {"a": {"jump": "z"}, "b": {"x0": "uniform(2, 4)", "drift": -1, "bounds": [2, "inf"]}}
    simulated = simulate(system(states, paths=2000, times=[0, 1]))
    start, end = simulated.state_values["A"]["b"].T
    assert_mean(start, 3)
    np.testing.assert_allclose(end, np.maximum(start - 1, 2))


def test_a_path_fails_in_all_its_states():
    states = {"a": {"jump": "z"}, "b": {"drift": "sqrt(a + 0.3)"}}
    simulated = simulate(system(states, times=[1]), whole_paths=40)
    has_failed = np.isnan(simulated.states["A"]["b"])
    assert 0 < has_failed.sum() < 40
    for a in (simulated.terminal["A"], simulated.values["A"][:, 0], simulated.paths["A"][:, -1]):
        assert (np.isnan(a) == has_failed).all()
    assert simulations.terminal_law(simulated).rows[0][-2:] == ["undefined", str(has_failed.sum())]


@pytest.mark.slow
def test_a_moments_caveat_follows_the_jumps_that_reach_the_state():
    states = {
        "v": {"jump": "z"},
        "x": {"drift": "v"},
        "y": {"drift": "x"},
        "apart": {"diffusion": 1},
        "boxed": {"jump": "z", "bounds": [-1, 1]},
        "behind": {"drift": "boxed", "diffusion": 1},
    }
    simulated = simulate(system(states, paths=4000, measure=STABLE, methods={"A": AR}))
    # An integral of a stable process is stable.
    stable = {"mean": "heavy-tail", "variance": "absent"}
    assert simulated.record["state_caveats"]["A"] == {
        "v": stable,
        "x": stable,
        "y": stable,
        "apart": {},
        "boxed": {},
        "behind": {},
    }
    variances = {row[0]: row[3] for row in simulations.terminal_law(simulated).rows}
    assert variances["v"] == variances["x"] == "infinite"
    assert abs(float(variances["apart"].split()[0]) - 1) < 4 * np.sqrt(2 / 4000)
    (absent,) = with_code(simulated, Code.ABSENT_MOMENT)
    assert absent.facts["moment"] == "variance" and list(map(str, absent.where)) == ["v, x, y by A"]


@pytest.mark.parametrize(
    ("paths", "times", "remedy"),
    [(10**6, [0.5, 1], "Use fewer times or paths"), (2 * 10**6, None, "Use fewer paths")],
)
def test_the_limit_on_recorded_values_counts_the_states(paths, times, remedy):
    states = {f"s{i}": {"jump": "z"} for i in range(16)}
    with pytest.raises(levysim.InputError, match=remedy):
        simulate(system(states, paths=paths, times=times))


def test_the_figure_has_each_state_and_the_first_two_against_each_other():
    simulated = simulate(system(TIED))
    panels = levysim.plot(simulated).axes
    labels = [(panel.get_xlabel(), panel.get_ylabel()) for panel in panels]
    assert labels[2:4] == [("time t", "p(t)"), ("p(T)", "density")]
    assert labels[6:] == [("q(t)", "p(t)"), ("q(T)", "p(T)")]
    assert (panels[2].lines[0].get_ydata() == simulated.state_paths["A"]["p"][0]).all()
    for q, p in (panels[6].lines[0].get_data(), panels[7].collections[0].get_offsets().data.T):
        np.testing.assert_allclose(p, 3 - 2 * q, atol=1e-9)


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_simulate_omit(engine):
    terminal = levysim.simulate(case("verdicts/simulate-omit"), engine=engine).terminal
    assert_mean((terminal["omit"] - 2) ** 2, 0.8 / np.e)
    assert_mean((terminal["gauss"] - 2) ** 2, 0.4)


@pytest.mark.slow
def test_simulate_published():
    changes = {"methods.AR.eps": 0.1, "monte_carlo.paths": 40_000, "grids.benchmark": 6}
    simulated = levysim.simulate(case("verdicts/simulate-published", changes))
    text = facts_of(simulated, Code.LOST_VARIANCE)["losses"]
    losses = {name: float(share) for share, name in re.findall(r"(\S+)% for (DC(?:\.5)?)", text)}
    assert "AR" not in text and losses["DC.5"] > 30
    for name, x in simulated.terminal.items():
        assert_mean(x**2, 4 * (1 - losses.get(name, 0) / 100))


@pytest.mark.slow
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
