"""The parts of the climb, each on numbers whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import SEED

import levysim
from levysim.analysis.multilevel import allocation, blind_spots, priors, resolution
from levysim.analysis.multilevel.blind_spots import BlindSpot
from levysim.analysis.multilevel.telescope import Telescope, Term
from levysim.model.expressions.intervals import Interval, range_of
from levysim.model.expressions.parser import parse
from levysim.model.expressions.switches import margin_of, switches
from levysim.model.expressions.tree import X
from levysim.runs.gaps import Gaps, gaps_by_group
from levysim.runs.sides import Sides, sides_of
from levysim.study.ladder import Level


def normals(*shape):
    return np.random.default_rng(SEED).normal(size=shape)


def telescope(corrections, rate, deviation=0.0, lead=0):
    judges = [
        Term(Level(0, k, True), 100, 2.0**k, mean, deviation)
        for k, mean in enumerate(corrections, start=1)
    ]
    first = Term(Level(0, lead and len(judges) + lead, False), 100, 1.0, 1.0, 1.0)
    return Telescope([first] if lead else [first, *judges], judges, rate)


@pytest.mark.parametrize("rate", [0.25, 0.5, 1])
def test_the_bias_is_the_rest_of_the_series(rate):
    series = 0.01 * 2.0 ** (-rate * np.arange(200))
    assert telescope(series[:4], rate).bias == pytest.approx(series[4:].sum())
    assert series[6:].sum() < telescope(series[:4], rate, lead=2).bias < series[5:].sum()


def test_corrections_that_fall_more_slowly_than_expected_set_the_rate():
    series = 0.01 * 2.0 ** (-0.4 * np.arange(200))
    assert telescope(series[:4], 1.0).bias == pytest.approx(series[4:].sum(), rel=0.2)


def test_corrections_that_grow_vanish_by_chance_or_are_noisy_leave_a_bias():
    assert telescope([1e-6, 2e-6, 4e-6], 1.0).bias == np.inf
    assert telescope([4e-3, 2e-3, 0], 1.0).bias > 5e-4
    assert telescope([0, 0, 0], 1.0, deviation=0.1).bias > 1e-3


def test_a_pending_change_counts_as_bias():
    assert replace(telescope([0, 0, 0], 1.0), pending=0.3).bias == 0.3


def test_the_paths_meet_the_tolerance_with_the_least_work():
    tested = telescope([0, 0, 0], 1.0, deviation=0.3)
    paths = allocation.for_the_variance(tested, 0.01)
    variances = np.array([term.deviation**2 / paths[term.level] for term in tested.terms])
    works = np.array([term.cost * paths[term.level] for term in tested.terms])
    assert variances.sum() == pytest.approx(0.75 * 0.01**2)
    assert np.ptp(variances / works) < 1e-9 * (variances / works).max()  # Lagrange's condition


def test_a_blind_spot_asks_for_just_enough_paths():
    unseen, seen = BlindSpot(size=100, seen=0), BlindSpot(size=100, seen=4)
    assert unseen.se(unseen.paths_for(0.01, 1000)) == pytest.approx(0.01)
    assert seen.paths_for(0.01, 1000) == 4000 and BlindSpot(100, 16).se(1000) == 0


def gaps(fine, coarse):
    return Gaps(*np.transpose(list(gaps_by_group(fine, coarse, 0.0))))


def test_grids_resolve_by_their_paths_or_by_their_laws():
    x, other = normals(2, 2048)
    assert resolution.resolves(gaps(x, x + 0.1 * other), 5, False)
    assert resolution.resolves(gaps(x, other), 5, False)
    assert not resolution.resolves(gaps(x, x + 1), 5, False)
    assert resolution.is_tame(gaps(x, x + 1), 5, False)
    assert not resolution.is_tame(gaps(x, 3 * x), 5, False)


def test_rare_paths_are_judged_apart_from_an_atom():
    x = np.where(np.arange(2048) < 60, normals(2048), 0.0)
    assert not resolution.resolves(gaps(x, 5 * x), 5, True)


def sides(text, fine, coarse=None):
    (switch,) = switches(parse(text, ("x",)))
    found = sides_of(switch, {"x": fine}, None if coarse is None else {"x": coarse})
    return Sides(*np.array(found, float)[:, None])


def test_a_pair_that_has_seen_both_sides_must_still_see_a_crossing():
    x = normals(1000)

    def blind_se(coarse):
        spots = blind_spots.at_switches(sides("7 * (x > 0)", x, coarse), len(x), True, is_pair=True)
        return max(spot.se(len(x)) for spot in spots)

    assert blind_se(x + 1e-6) == pytest.approx(7 * 4 / 1000) and blind_se(x + 0.5) == 0


def test_a_crowd_that_nears_a_switch_is_pending_and_a_spread_is_not():
    x = normals(10_000)
    crowd = np.where(np.arange(len(x)) < 1000, 0.99, x)
    assert blind_spots.pending_change(sides("3 * (x > 1)", x, x - 0.01), len(x)) == 0
    pending = blind_spots.pending_change(sides("3 * (x > 1)", crowd, crowd - 0.01), len(x))
    assert 3 * 0.1 / 2 < pending <= 3 * 0.1  # the others' share of the flow is taken off generously


@pytest.mark.parametrize("law", [stats.norm(), stats.lognorm(1), stats.t(3), stats.poisson(0.11)])
@pytest.mark.parametrize("chance", [1e-4, 1e-6])
def test_an_unseen_side_is_allowed_at_least_its_true_chance(law, chance):
    strike, random, allowed = float(law.isf(chance)) + 1e-9, np.random.default_rng(SEED), []
    for _ in range(50):
        found = sides(f"x > {strike}", law.rvs(256, random_state=random) * 1.0)
        (spot,) = blind_spots.at_switches(found, 256, is_random=True, is_pair=False)
        allowed.append(spot.se(256))
    assert np.quantile(allowed, 0.1) > law.sf(strike) and np.median(allowed) < 4 / 256


@pytest.mark.parametrize(
    "text",
    ["x > 0", "x >= 0", "0 <= x < 1", "x < -1 or x >= 1", "(x > 0) * (x <= 1)", "x and x < 1"],
)
def test_a_margin_is_positive_just_where_its_condition_holds(text):
    condition, x = parse(text, ("x",)), np.arange(-8, 9) / 4
    assert ((margin_of(condition).on_grid(x=x) > 0) == condition.on_grid(x=x)).all()


def test_a_switch_at_its_own_margin_is_the_expression():
    text = "max(x - 1, 0) * min(2, x) + abs(x) + sign(x + 1) + floor(3 * x) + if(x > 0.5, x, 7)"
    expression, x = parse(text, ("x",)), 2 * normals(1000)
    found = switches(expression)
    assert len(found) == 6
    for switch in (*found, *(original.mirrored() for original in found)):
        rebuilt = switch.at_margin.on_grid(x=x, margin=switch.margin.on_grid(x=x))
        np.testing.assert_allclose(rebuilt, expression.on_grid(x=x), atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "cos(x) - x^2",
        "x^3 / (1 + abs(x))",
        "1 / x",
        "2^-x * erfc(x)",
        "if(x < 0.2, -x, exp(x)) * (x <= 1)",
        "min(x, 0.3) * max(-x, x / 2) + floor(x)",
        "sqrt(max(x, 0)) - log(cosh(x))",
    ],
)
def test_a_range_holds_every_value(text):
    expression, (low, high) = parse(text, ("x",)), np.sort(2 * normals(2, 300), axis=0)
    values = expression.on_grid(x=np.linspace(low, high, 50))
    found = range_of(expression, {"x": Interval(low, high)})
    slack = 1e-12 * np.abs(values)
    assert ((found.low <= values + slack) & (values - slack <= found.high)).all()
    at_a_point = range_of(expression, {"x": Interval(low, low)})
    np.testing.assert_allclose(at_a_point, [values[0]] * 2, rtol=1e-12)
    assert range_of(X, {}) == (-np.inf, np.inf)


def quantity_of(text, **config):
    study = levysim.build(config | {"quantities": {"q": text}})
    return study, study.quantities[0]


def test_a_bound_is_read_from_the_form():
    bounded = ["cos(9 * x)", "exp(-x^2)", "1 / (1 + x^2)", "mean(x > 0)", "exp(-first(x > 1))"]
    assert all(quantity_of(text)[1].is_bounded for text in bounded)
    free = ["min(x, 1)", "exp(-x^3)", "1 / (1 + x)", "first(x > 1)", "sup(x) * (x > 0)"]
    assert not any(quantity_of(text)[1].is_bounded for text in free)


@pytest.mark.parametrize(
    ("measure", "quantity", "has_variance"),
    [
        ({"type": "nig", "alpha": 15, "beta": -5, "delta": 0.5}, "log(x)", True),
        ({"type": "cgmy", "C": 1, "G": 0.8, "M": 1.2, "Y": 0.5}, "log(x)^2", True),
        ({"type": "cgmy", "C": 1, "G": 5, "M": 1.5, "Y": 0.5}, "x", False),
        ({"type": "cgmy", "C": 1, "G": 1.5, "M": 5, "Y": 0.5}, "1 / x", False),
        ({"type": "cgmy", "C": 1, "G": 2.5, "M": 5, "Y": 0.5}, "1 / x", True),
        ({"type": "stable", "alpha": 1.5, "c": {"plus": 0, "minus": 0.1}}, "log(x)", False),
    ],
)
def test_a_probe_that_has_lost_its_digits_proves_nothing(measure, quantity, has_variance):
    price = {"jump": "x * (exp(z) - 1)", "x0": 100}
    with np.errstate(all="ignore"):
        assert (
            priors.has_moment(*quantity_of(quantity, sde=price, measure=measure), 2) == has_variance
        )
