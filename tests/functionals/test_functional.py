"""Path functionals, against whole paths and the Brownian laws."""

import numpy as np
import pytest
from scipy import stats
from support import (
    ALL_JUMPS,
    AR,
    DC_THEORY,
    KOU,
    SIGNIFICANCE,
    assert_mean,
    simulated,
    solve,
    study,
    truncated,
)

import levysim


def quantity_values(tested):
    """Return the values in the shape (methods, grids, quantities, paths)."""
    return solve(tested).values_of(tested.plan.study.quantities)


@pytest.mark.parametrize("engine", ["numba", "numpy"])
def test_each_functional_against_the_whole_path(engine):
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
    outcome = levysim.simulate(tested, whole_paths=30, every_node=True, engine=engine)
    for path, (t, x) in enumerate(outcome.nodes["M"]):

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
        found = [by_path[path] for by_path in outcome.quantities["M"].values()]
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def maximum_law(m, drift, variance):
    """Return P(sup of drift t + B <= m) over [0, 1]."""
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
    for highest, lowest, hit in quantity_values(tested)[0]:
        assert stats.kstest(highest, maximum_law, (0.4, 0.99)).pvalue > SIGNIFICANCE
        assert stats.kstest(lowest, maximum_law, (-0.4, 0.99)).pvalue > SIGNIFICANCE
        assert (hit == (highest > 0.8)).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", [{}, {"coupling": "independent"}])
def test_a_coarse_grids_extremes_are_those_of_the_scheme_alone(method):
    settings = {"sde": {}, "methods": {"M": DC_THEORY | method}, "quantities": {"sup": "sup(x)"}}
    coupled = quantity_values(study(benchmark=4, coarse=[0], paths=30_000, **settings))[0, 1, 0]
    alone = study(benchmark=0, coarse=[], monte_carlo={"paths": 30_000, "seed": 1}, **settings)
    assert stats.ks_2samp(coupled, quantity_values(alone)[0, 0, 0]).pvalue > SIGNIFICANCE


@pytest.mark.slow
def test_quantities_without_dates_leave_the_paths_as_they_are():
    plain, with_quantity = (
        study(**extra) for extra in ({}, {"quantities": {"q": "sup(x) + mean(x)"}})
    )
    np.testing.assert_array_equal(solve(plain).errors, solve(with_quantity).errors)


@pytest.mark.parametrize("engine", ["numba", pytest.param("numpy", marks=pytest.mark.slow)])
def test_an_inner_functional_is_its_value_so_far(engine):
    quantities = {
        "drawdown": "sup(sup(x) - x)",
        "twice": "integral(integral(1))",
        "running_mean": "at(0.5, mean(t))",
        "fallen": "first(sup(x) - x > 0.1)",
    }
    found = simulated({"drift": "if(t < 0.5, 1, -2)"}, 10, 2, engine, quantities=quantities)
    values = [found[name][0] for name in quantities]
    np.testing.assert_allclose(values, [1, 0.5, 0.25, 0.55], atol=2**-10)


def test_the_time_to_a_drawdown_has_its_mean():
    """By Lévy's theorem the drawdown is a reflected Brownian motion."""
    quantities = {"time": "min(first(sup(x) - x >= 1), T)"}
    assert_mean(simulated({"diffusion": 1, "T": 16}, 12, 4000, quantities=quantities)["time"], 1)
