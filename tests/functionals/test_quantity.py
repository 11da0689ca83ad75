"""Passages, deadlines, and quantities of paths that fail."""

import numpy as np
import pytest
from scipy import stats
from support import ALL_JUMPS, NO_JUMPS, assert_mean, study

import levysim


def on_four_steps(sde, quantity, engine="numba", **more):
    settings = {"measure": NO_JUMPS, "methods": ALL_JUMPS, "benchmark": 2, "coarse": [], "paths": 8}
    tested = study(sde=sde, quantities={"q": quantity}, **settings | more)
    return levysim.simulate(tested, engine=engine).quantities["M"]["q"]


def test_a_passage_inside_a_step_is_timed_at_its_middle():
    assert (on_four_steps({"drift": 1}, "first(x > 0.3)") == 0.375).all()


def test_an_extreme_at_the_end_of_a_step_is_evaluated_at_that_time():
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
    ).settings.dates == (pytest.approx((0.3, 1 / 3), rel=1e-14))
    assert study(quantities={"q": "min(first(x > 1), T) + (first(x > 1) < 7)"}).settings.dates == ()


@pytest.mark.parametrize("engine", ["numba", pytest.param("numpy", marks=pytest.mark.slow)])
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


def test_a_functional_that_is_undefined_on_a_finite_path_stays_so():
    for quantity in ("sup(log(1 - x)) > -1", "first(sqrt(0.5 - x) > 2) <= T"):
        assert np.isnan(on_four_steps({"drift": 2}, quantity)).all()


@pytest.mark.parametrize(
    ("quantities", "message"),
    [
        ({"q": "t * x"}, "t may stand only inside"),
        ({"q": "mean(x, 2.5)"}, "a whole m"),
        ({"q": "sup(x, 1e6)"}, "limit of 10,000"),
        ({"q": "sup(x, 9999) + inf(x, 10000)"}, "10,000 dates in all"),
        ({"q": "at(2, x)"}, "from 0 to 1"),
        ({"q": "first(x, 1)"}, r"write first\(condition\)"),
        ({"q": {"exact": 1}}, "quantities.q.value: this is missing"),
        ({"x": "2 * x"}, "Rename it"),
        (
            {f"q{i}": f"sup(x + {i}) + inf(x + {i})" for i in range(257)},
            "512 different path functionals",
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_quantity_that_cannot_work_is_refused(quantities, message):
    with pytest.raises(levysim.InputError, match=message):
        study(quantities=quantities)
