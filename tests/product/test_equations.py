"""Equations as people write them, against their known laws."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    AR,
    DC,
    ENGINES,
    KOU,
    NO_JUMPS,
    ROOT,
    SCORE,
    SIGNIFICANCE,
    assert_mean,
    case,
    config,
    grid_paths,
    solve,
    study,
    tables,
    truncated,
)

import levysim

pytestmark = pytest.mark.usefixtures("no_figures")
CASES = ROOT / "tests/cases/equations"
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


@pytest.mark.parametrize("name", MOMENTS)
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


def test_cauchy(invoke):
    output = invoke("simulate", CASES / "cauchy.yaml", "--out", "o")
    assert stats.kstest(pd.read_csv("o/terminal.csv")["x"], "cauchy").pvalue > SIGNIFICANCE
    cells = re.search(r"DC +none +infinite +(\S+) ± (\S+) .* (\S+) ± (\S+) +0", output).groups()
    low, low_se, high, high_se = map(float, cells)
    assert abs(low + 1) < SCORE * low_se and abs(high - 1) < SCORE * high_se


def test_double_well():
    x = only(simulate("double-well").terminal)
    assert np.isfinite(x).all() and stats.ks_2samp(x[::2], -x[1::2]).pvalue > SIGNIFICANCE
    notes = " ".join(simulate("double-well", {"methods.AR.step": "euler"}).notes)
    assert "873 of 2,000" in notes and "sde.drift overflows" in notes
    assert "step: tamed" in notes and "unstable: AR" in notes


@pytest.mark.parametrize("engine", ENGINES)
def test_square_root(engine):
    (note,) = simulate("square-root", {"monte_carlo.paths": 100}, engine=engine).notes
    t, x = map(
        float, re.search(r"sde.diffusion is undefined at t = (\S+), x = (\S+)\. ", note).groups()
    )
    assert "max(x, 0)" in note
    path = grid_paths(case("equations/square-root", {"monte_carlo.paths": 1}), 0, 0)[:, 0]
    first = np.argmax(path < 0)
    assert (t, x) == pytest.approx((first / 256, path[first]), rel=1e-2)
    mended = simulate("square-root", {"sde.diffusion": "sqrt(max(x, 0))"}, engine=engine)
    assert_mean(only(mended.terminal), 0.04)


@pytest.mark.parametrize(
    ("sde", "benchmark", "cause"),
    [
        (
            {"drift": "log(1.5 - t)", "t0": 1, "T": 2},
            18,
            r"k = 18, sde.drift is undefined at t = 1.5,",
        ),
        ({"drift": "x^2", "x0": 3}, 8, r"sde.drift overflows.*may explode"),
        ({"jump": "sqrt(x) * z", "x0": 0.1}, 3, r"sde.jump is undefined at t = \S+, x = -"),
        (
            {"jump": "log(x + z)", "x0": 0.1, "compensate": "none"},
            3,
            r"sde.jump is undefined.*z = -",
        ),
    ],
)
def test_a_failure_names_its_cause(sde, benchmark, cause):
    methods = {"M": AR | {"eps": 1e-30}}
    tested = study(sde=sde, measure=KOU, methods=methods, benchmark=benchmark, coarse=[], paths=16)
    assert re.search(cause, " ".join(levysim.simulate(tested).notes))


def test_a_coarse_grid_that_blows_up_is_unstable_and_leaves_the_rate():
    sde = {"drift": "-x^3", "x0": 10, "diffusion": 0.1}
    results = levysim.run(study(sde=sde, measure=NO_JUMPS, benchmark=12, coarse=[4, 5, 8, 9]))
    assert ["unstable" in caveat for caveat in results.errors["caveat"][:4]] == [
        True,
        True,
        False,
        False,
    ]
    assert results.rates["rate"].notna().all()
    assert "at k = 5, sde.drift overflows" in " ".join(results.notes)


def test_thinning_by_sign(invoke):
    output = invoke("simulate", CASES / "thinning-by-sign.yaml", status=2)
    assert "{jump: z < x / 2, compensate: none}" in output


def test_thinning_that_outgrows_the_measure_is_warned_of():
    (note,) = simulate("births", {"sde.T": 8, "monte_carlo.paths": 64}).notes[:1]
    assert "z = 30" in note and "widen measure.support" in note


def test_by_default_a_subordinator_never_falls():
    measure = {"type": "tempered-stable", "alpha": 0.5, "c": {"plus": 1, "minus": 0}, "lambda": 1}
    settings = {"sde": {"compensate": "none"}, "measure": measure, "grids": {"benchmark": 6}}
    simulated = levysim.simulate(levysim.build(settings), whole_paths=50)
    assert (np.diff(simulated.paths["DC"]) >= 0).all()
    assert_mean(simulated.terminal["DC"], np.sqrt(np.pi))


def test_a_rate_that_depends_on_time():
    tested = case("equations/births", {"sde.jump": "z < 10 * t^2", "sde.x0": 0})
    assert_mean(only(levysim.simulate(tested).terminal), 10 / 3)


@pytest.mark.parametrize("engine", ENGINES)
def test_values_at_times(invoke, engine):
    options = [CASES / "late-random-start.yaml", "--engine", engine, "--set", "grids.benchmark=2"]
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


def test_times_are_nodes_of_every_grid_and_no_jumps():
    sde = {"drift": "t", "jump": "1 + 0 * z", "compensate": "none"}
    tested = study(sde=sde, measure=KOU, methods={"M": AR | {"eps": 1e-30}}, times=[0.1, 0.5])
    solution = solve(tested)
    assert_mean(solution.jumps[0, 0], 7)
    calm = solve(study(sde=sde, measure=NO_JUMPS, times=[0.1, 0.5], coarse=[0]))
    assert not calm.jumps.any()
    np.testing.assert_allclose(calm.ends[:, 1], 0.1 * 0.4 + 0.5 * 0.5)


def test_a_random_start_is_shared_by_grids_and_methods():
    sde = {"jump": 0, "x0": "normal(m, 2) + uniform(-1, 3)", "parameters": {"m": 5}}
    ends = solve(study(sde=sde, measure=NO_JUMPS, paths=20_000)).ends
    assert (ends == ends[0, 0]).all()
    assert_mean(ends[0, 0], 6)
    assert_mean((ends[0, 0] - 6) ** 2, 4 + 16 / 12)


def test_dynamic_cutting_and_a_singularity_count_time_from_t0():
    early, late = (
        solve(
            study(
                sde={
                    "drift": f"t - {t0} - x",
                    "jump": f"(t - {t0})^-0.3 * z",
                    "t0": t0,
                    "T": t0 + 1,
                }
            )
        )
        for t0 in (0, 5)
    )
    np.testing.assert_allclose(late.errors, early.errors, rtol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_whole_paths_at_every_node(invoke, engine):
    options = ["--whole-paths", 7, "--every-node", "--engine", engine, "--set", "times=[0.3, 0.5]"]
    invoke("simulate", CASES / "poisson.yaml", *options, "--out", "o")
    paths, terminal = pd.read_csv("o/paths.csv"), pd.read_csv("o/terminal.csv")
    assert paths["path"].unique().tolist() == list(range(7)) and terminal["x"][:7].sum() > 7
    for (_, path), end in zip(paths.groupby("path"), terminal["x"], strict=False):
        is_fixed = path["t"].isin([0, 0.25, 0.3, 0.5, 0.75, 1])
        assert is_fixed.sum() == 6 and path["t"].is_monotonic_increasing
        assert path["x"].tolist() == np.cumsum(~is_fixed).tolist() and path["x"].iloc[-1] == end


def test_tamed_steps_keep_strong_order_one_half():
    tested = study(
        sde={"drift": "x - x^3", "diffusion": "x", "x0": 1},
        measure=NO_JUMPS,
        methods={"M": AR | {"step": "tamed"}},
        benchmark=15,
        coarse=[8, 9, 10, 11],
        paths=2000,
        p=1,
        error="terminal",
    )
    rate = levysim.run(tested).rates.iloc[0]
    assert abs(rate["rate"] - 0.5) < SCORE * rate["se"] + 0.02  # 0.02: a first-order term remains
    assert rate["rate_high"] - rate["rate_low"] < 0.1


def test_the_tamed_step_and_its_warning():
    tested = study(
        sde={"drift": "-x^3", "x0": 10},
        measure=NO_JUMPS,
        methods={"M": AR | {"step": "tamed"}},
        benchmark=1,
        coarse=[],
    )
    x = 10 - 500 / 501
    simulated = levysim.simulate(tested)
    np.testing.assert_allclose(simulated.terminal["M"], x - x**3 / (2 + x**3))
    assert "Taming removes about" in " ".join(simulated.notes)


@pytest.mark.parametrize(
    ("name", "changes", "sentence"),
    [
        ("raw-merton", [], "not compensated"),
        (
            "raw-merton",
            ["sde.compensate=all"],
            f"adds {-300 * np.expm1(-0.1 + 0.15**2 / 2):.6g} to",
        ),
        ("poisson", ["sde.compensate=small", "measure.sizes=[1, 2]"], "adds -2 to"),
        (
            "cauchy",
            ["measure.c={plus: 1, minus: 0}", "methods.A={cutting: fixed, eps: 0.1}"],
            "-2.30259 for A",
        ),
    ],
)
def test_check_shows_the_drift_that_compensation_adds(invoke, name, changes, sentence):
    options = [word for change in changes for word in ("--set", change)]
    assert sentence in invoke("check", CASES / f"{name}.yaml", *options)


def test_three_lines_make_a_config(invoke):
    Path("c.yaml").write_text(
        "sde: {drift: -x, T: 50}\nmeasure: {type: nig, alpha: 5, beta: -1, delta: 0.4}\n"
        "grids: {benchmark: 7, coarse: [3, 4]}\n"
    )
    invoke("run", "c.yaml", "--set", "monte_carlo.paths=64")
    results = levysim.read_results("results/c")
    np.testing.assert_allclose(results.cost["expected_jumps"], 2 * 2.0 ** results.cost["k"] / 0.9)
    assert levysim.build(results.config).config == results.config


def test_parameters_stand_in_any_number():
    settings = config(
        sde={"x0": "s²", "T": "2 * s", "t0": "-s", "parameters": {"a_1_2": "s / 4", "s": 2}},
        measure=[
            truncated("1 + a_1_2", c={"plus": "s", "minus": 1}),
            KOU | {"support": ["-s", "inf"]},
        ],
        times="s",
    )
    tested = levysim.build(
        levysim.build(settings).config, {"sde.parameters.s": 3, "measure.0.radius": 2}
    )
    (state,) = tested.sde.states
    assert (state.x0, tested.sde.horizon, tested.sde.t0, tested.times) == (9, 9, -3, (3,))
    stable, typed = tested.measure.minus.terms
    assert (stable.alpha, stable.high, typed.high, tested.warnings) == (1.75, 2, 3, ())


POINTS = {"type": "points", "sizes": [1, 2], "rates": 1}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sde": {"compensate": "none"}}, "no finite sum.*compensate: small, or all"),
        ({"sde": {}, "measure": {"type": "stable", "alpha": 0.5}}, "compensate: small, or none"),
        ({"sde": {"t0": 1}}, "sde.T: 1 is out of range.*t0 = 1"),
        ({"sde": {"x0": "log(normal(0, 1))"}}, "sde.x0: it is undefined"),
        ({"sde": {"x0": "normal(0, 1)", "diffusion": "sqrt(x)"}}, "sde.diffusion: it is undefined"),
        ({"sde": {"x0": "normal(1)"}}, r"write normal\(mean, sd\)"),
        ({"sde": {"x0": "uniform(2, 1)"}}, "low below high"),
        ({"sde": {"parameters": {"a": "b", "b": "a"}}}, "defined by itself"),
        ({"sde": {"times": [0.5]}}, "It belongs under the top level"),
        ({"sde": {"horizon": 2}}, "Did you mean 'T'"),
        ({"t0": 1}, "It belongs under sde"),
        ({"tile_size": 1}, "The keys here are"),
        ({"times": [0.5, 1.5]}, "1.5 is out of range"),
        ({"times": np.linspace(0, 1, 1001)}, "limit is 1,000 times"),
        ({"measure": [POINTS] * 17}, "limit is 16 measures"),
        ({"measure": POINTS | {"sizes": range(1, 1002)}}, "limit is 1,000 points"),
        ({"measure": POINTS | {"rates": [1, 2, 3]}}, "one for each of the 2 sizes"),
        ({"measure": [POINTS, POINTS | {"sizes": 0}]}, "measure.1.sizes: 0 is out of range"),
        ({"measure": {"type": "nig", "alpha": 1, "beta": -1, "delta": 1}}, "measure.beta: it must"),
        ({"measure": {"type": "cgmy", "c": 1, "G": 1, "M": 1, "alpha": 1}}, "takes C, G, M, Y"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(levysim.InputError, match=message):
        study(**changes)


def test_too_many_recorded_values_are_refused_at_once(tmp_path):
    many_times = study(times=np.linspace(0, 1, 1000), paths=10**6)
    with pytest.raises(levysim.InputError, match="fewer times or paths"):
        levysim.simulate(many_times, out=tmp_path / "o")
    with pytest.raises(levysim.InputError, match="Lower --whole-paths"):
        levysim.simulate(
            study(benchmark=26, methods={"D": DC}), every_node=True, out=tmp_path / "o"
        )
    assert not list(tmp_path.iterdir())
