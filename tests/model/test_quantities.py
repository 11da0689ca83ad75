"""Readings of the path, and weak errors."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    AR,
    DC_THEORY,
    KOU,
    NO_JUMPS,
    OMIT,
    SCORE,
    SIGNIFICANCE,
    assert_mean,
    solve,
    study,
    truncated,
)

import levysim
from levysim.runs.chunks import quantities_of

ALL_JUMPS = {"M": AR | {"eps": 1e-30}}


def values(tested):
    """Shape (methods, grids, quantities, paths)."""
    return quantities_of(tested.plan, solve(tested))


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_each_reading_against_the_whole_path(engine):
    quantities = {
        "sup": "sup(x)",
        "inf": "inf(2 * x)",
        "integral": "integral(x + t)",
        "mean": "mean(x^2)",
        "dates": "mean(x * t, 3) + 10 * sup(x, 2) + 100 * inf(x, 7)",
        "at": "at(2.1, x - t) + at(t0, x) + T * x",
        "first": "min(first(x > 1.2), 9)",
    }
    sde = {"compensate": "none", "x0": 1, "t0": 2, "T": 3.5}
    tested = study(
        sde=sde,
        measure=KOU,
        methods=ALL_JUMPS,
        benchmark=2,
        paths=30,
        coarse=[],
        quantities=quantities,
    )
    simulated = levysim.simulate(tested, whole_paths=30, every_node=True, engine=engine)
    for path, (t, x) in enumerate(simulated.nodes["M"]):

        def on(count, t=t, x=x):
            dates = np.linspace(2, 3.5, count + 1)
            return dates, x[np.searchsorted(t, dates + 1e-12) - 1]

        expected = [
            x.max(),
            2 * x.min(),
            x[:-1] @ np.diff(t) + (3.5**2 - 4) / 2,
            x[:-1] ** 2 @ np.diff(t) / 1.5,
            np.prod(on(3), axis=0).mean() + 10 * on(2)[1].max() + 100 * on(7)[1].min(),
            on(15)[1][1] - 2.1 + 1 + 3.5 * x[-1],
            min([*t[x > 1.2], 9]),
        ]
        found = [by_path[path] for by_path in simulated.quantities["M"].values()]
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def maximum_law(m, drift, variance):
    """P(sup of drift t + B <= m) over [0, 1]."""
    sd = np.sqrt(variance)
    reflected = np.exp(2 * drift * m / variance) * stats.norm.cdf((-m - drift) / sd)
    return stats.norm.cdf((m - drift) / sd) - reflected


@pytest.mark.parametrize("protocol", ["coupled", "published"])
def test_extremes_have_the_brownian_law_on_every_grid(protocol):
    """The small jumps' Gaussian term, of variance 0.5, counts beside the diffusion."""
    tested = study(
        sde={"drift": 0.4, "diffusion": -0.7, "jump": "z / 2"},
        measure=truncated(1),
        methods={"M": AR | {"eps": 1}},
        benchmark=3,
        coarse=[0, 2],
        paths=30_000,
        times=[0.3] if protocol == "coupled" else [1],
        protocol=protocol,
        quantities={"sup": "sup(x)", "inf": "-inf(x)", "hit": "first(x > 0.8) <= T"},
    )
    for highest, lowest, hit in values(tested)[0]:
        assert stats.kstest(highest, maximum_law, (0.4, 0.99)).pvalue > SIGNIFICANCE
        assert stats.kstest(lowest, maximum_law, (-0.4, 0.99)).pvalue > SIGNIFICANCE
        assert (hit == (highest > 0.8)).all()


@pytest.mark.parametrize("method", [{}, {"coupling": "independent"}])
def test_a_coarse_grids_extremes_are_those_of_the_scheme_alone(method):
    settings = {"sde": {}, "methods": {"M": DC_THEORY | method}, "quantities": {"sup": "sup(x)"}}
    coupled = values(study(benchmark=4, coarse=[0], paths=30_000, **settings))[0, 1, 0]
    alone = study(benchmark=0, coarse=[], monte_carlo={"paths": 30_000, "seed": 1}, **settings)
    assert stats.ks_2samp(coupled, values(alone)[0, 0, 0]).pvalue > SIGNIFICANCE


def test_quantities_without_dates_leave_the_paths_as_they_are():
    plain, read = (study(**extra) for extra in ({}, {"quantities": {"q": "sup(x) + mean(x)"}}))
    np.testing.assert_array_equal(solve(plain).errors, solve(read).errors)


def on_four_steps(sde, quantity, engine="numba", **more):
    settings = {"measure": NO_JUMPS, "methods": ALL_JUMPS, "benchmark": 2, "coarse": [], "paths": 8}
    tested = study(sde=sde, quantities={"q": quantity}, **settings | more)
    return levysim.simulate(tested, engine=engine).quantities["M"]["q"]


def test_a_passage_inside_a_step_is_timed_at_its_middle():
    assert (on_four_steps({"drift": 1}, "first(x > 0.3)") == 0.375).all()


def test_an_extreme_at_the_end_of_a_step_is_read_at_that_time():
    """x = t, so these hold at every time, and fail if a state is paired with another time."""
    for quantity, truth in {
        "sup(x - 2 * t)": 0,
        "inf(x - 2 * t)": -1,
        "sup(abs(x - t))": 0,
    }.items():
        np.testing.assert_allclose(on_four_steps({"drift": 1}, quantity), truth, atol=1e-15)


@pytest.mark.parametrize(
    ("quantity", "t0"),
    [
        ("first(x < 0) <= 2", 0),
        ("2 > first(x < 0)", 0),
        ("first(x < 0) / 365 < 2 / 365", 0),
        ("min(first(x < 0), first(x < -1), T) < 2", 0),
        ("1 - min(floor(min(first(x < 0), T) / 2), 1)", 0),
        ("first(x < 0) <= 1002", 1000),
    ],
)
def test_a_deadline_is_exact_on_any_grid(quantity, t0):
    sde = {"diffusion": 1, "x0": 2, "t0": t0, "T": t0 + 15}
    assert_mean(on_four_steps(sde, quantity, paths=20_000), 2 * stats.norm.sf(2**0.5))


def test_a_cap_on_a_passage_is_a_node():
    assert study(
        quantities={"q": "max(0.3 - first(x > 1), 0) + min(first(x < -1), 1 / 3)"}
    ).dates == (pytest.approx((0.3, 1 / 3), rel=1e-14))
    assert study(quantities={"q": "min(first(x > 1), T) + (first(x > 1) < 7)"}).dates == ()


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_what_a_path_decided_before_it_overflowed_stands(engine):
    """x = 1 / (1 - t) passes 2 at t = 1/2, and its steps overflow soon after t = 1."""
    decided = {
        "first(x > 2)": 0.5,
        "at(0.75, x)": 4,
        "sup(x) > 100": 1,
        "min(sup(x, 4), 7)": 7,
        "first(x < 0) <= 0.9": 0,
        "(sup(x) < 3) * x": 0,
    }
    open_still = ["x", "sup(x)", "inf(x) < 0", "at(1.5, x > 0)", "first(x < 0) <= T", "mean(x > 0)"]
    quantities = {f"q{i}": text for i, text in enumerate([*decided, *open_still])}
    settings = {
        "measure": NO_JUMPS,
        "methods": ALL_JUMPS,
        "benchmark": 11,
        "coarse": [],
        "paths": 2,
    }
    tested = study(sde={"drift": "x^2", "x0": 1, "T": 2}, quantities=quantities, **settings)
    found = [path[0] for path in levysim.simulate(tested, engine=engine).quantities["M"].values()]
    np.testing.assert_allclose(found[: len(decided)], list(decided.values()), rtol=0.01)
    assert np.isnan(found[len(decided) :]).all()


def test_a_reading_that_is_undefined_on_a_finite_path_stays_so():
    for quantity in ("sup(log(1 - x)) > -1", "first(sqrt(0.5 - x) > 2) <= T"):
        assert np.isnan(on_four_steps({"drift": 2}, quantity)).all()


def test_weak_order_one_against_eulers_moments():
    mu, s, n = 0.5, 0.1, 2.0 ** np.arange(1, 5)
    exact = np.exp(2 * mu + s**2 + 0.05)
    tested = study(
        sde={"drift": f"{mu} * x", "diffusion": f"{s} * x", "jump": "x * z", "x0": 1},
        measure=truncated(1, c=0.025),
        methods={"M": AR | {"eps": 1}},
        benchmark=7,
        coarse=[1, 2, 3, 4],
        paths=40_000,
        quantities={"paired": "x^2", "known": {"value": "x^2", "exact": float(exact)}},
    )

    def euler(n):
        return ((1 + mu / n) ** 2 + (s**2 + 0.05) / n) ** n

    results = levysim.run(tested)
    truth = -np.polyfit(np.log(n), np.log(exact - euler(n)), 1)[0]
    assert 0.85 < truth < 1
    for name, target in (("paired", euler(128)), ("known", exact)):
        rows = results.weak_errors[results.weak_errors["quantity"] == name]
        assert (abs(rows["value"] - euler(n)) < SCORE * rows["se"]).all()
        assert (abs(rows["error"] - (euler(n) - target)) < SCORE * rows["error_se"]).all()
        rate = results.weak_rates.set_index("quantity").loc[name]
        assert rate["rate_low"] < truth < rate["rate_high"] < rate["rate_low"] + 0.25
    paired = results.weak_errors[:4]
    assert (paired["error_se"] < paired["se"]).all() and paired["error_se"].is_monotonic_decreasing
    assert ["near-benchmark" in caveat for caveat in paired["caveat"]] == [False] * 3 + [True]
    assert results.weak_rates["rate"][0] > results.weak_rates["rate_high"][0]


def test_an_error_lost_in_the_noise_is_a_bound_and_names_stay_text(invoke, write_config):
    names = ["=1+1", "NA", "$x^{$ | *b*"]
    quantities = dict(zip(names, ["x", {"value": "x^2", "exact": 4}, "sup(x, 2)"], strict=True))
    methods = {"omit": AR | OMIT | {"eps": 0.5}}
    path = write_config(sde={}, methods=methods, paths=2000, quantities=quantities)
    output = invoke("run", path)
    results = levysim.read_results("results/s")
    lost, clear = results.weak_errors[:3], results.weak_errors[3:6]
    assert results.weak_rates["quantity"].tolist() == names and np.isnan(
        results.weak_rates["rate"][0]
    )
    np.testing.assert_allclose(lost["bound"], abs(lost["error"]) + 1.96 * lost["error_se"])
    assert (
        clear["bound"].isna().all()
        and (abs(clear["error"] + 4 * 0.5**0.5) < SCORE * clear["se"]).all()
    )
    shown = float(re.search(r"within ±(\S+)", output)[1])
    assert lost["bound"][0] <= shown < 1.1 * lost["bound"][0]
    header = Path("results/s/weak_errors.csv").read_text().splitlines()[:2]
    assert (
        header[0].startswith("method,quantity,k,n,value,se,error,error_se")
        and ",'=1+1," in header[1]
    )
    assert Path("results/s/weak.png").stat().st_size > 10_000
    assert "Resuming: 2,000" in invoke("run", path, "--set", "quantities.NA.exact=3")

    assert "=1+1" in invoke("simulate", path)
    terminal = pd.read_csv("results/s-paths/terminal.csv")
    assert list(terminal) == ["method", "path", "x", "'=1+1", *names[1:]]
    np.testing.assert_allclose(terminal["NA"], terminal["x"] ** 2)
    assert_mean(terminal["NA"], 4 - 4 * 0.5**0.5)


def test_weak_errors_carry_the_caveats_of_their_grids():
    sde = {"drift": "-20 * x", "diffusion": 1, "x0": 1}
    quantities = {"square": "x^2", "start": "at(0, x)", "wild": "exp(12 * x)"}
    tested = study(
        sde=sde,
        measure=NO_JUMPS,
        methods=ALL_JUMPS,
        benchmark=10,
        coarse=[3, 4, 5, 6],
        paths=2000,
        quantities=quantities,
    )
    results = levysim.run(tested)
    caveats = results.weak_errors.set_index(["quantity", "k"])["caveat"]
    assert "unstable" in caveats["square", 3] and "unstable" not in results.weak_rates["caveat"][0]
    assert caveats["start", 5] == "rounding" and "heavy-tail" in caveats["wild", 4]


@pytest.mark.parametrize(
    ("quantities", "message"),
    [
        ({"q": "t * x"}, "t may stand only inside"),
        ({"q": "sup(mean(x))"}, "inside one another"),
        ({"q": "mean(x, 2.5)"}, "a whole m"),
        ({"q": "sup(x, 1e6)"}, "limit of 10,000"),
        ({"q": "sup(x, 9999) + inf(x, 10000)"}, "10,000 dates in all"),
        ({"q": "at(2, x)"}, "from 0 to 1"),
        ({"q": "first(x, 1)"}, r"write first\(condition\)"),
        ({"q": {"exact": 1}}, "quantities.q.value: this is missing"),
        ({"x": "x"}, "Rename it"),
        ({f"q{i}": f"sup(x + {i})" for i in range(16)}, "15 different readings"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_quantity_that_cannot_work_is_refused(quantities, message):
    with pytest.raises(levysim.InputError, match=message):
        study(quantities=quantities)
