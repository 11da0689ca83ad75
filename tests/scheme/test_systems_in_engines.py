"""Systems in both engines: against a plain loop, against one state, and against known laws."""

import math

import numpy as np
import pytest
from scalar_loop import SYSTEM, Side, System
from scipy import special, stats
from support import (
    AR,
    DC,
    DC_THEORY,
    ENGINES,
    LOPSIDED,
    OMIT,
    SEED,
    SIGNIFICANCE,
    TEMPERED,
    assert_mean,
    sides,
    solve,
    study,
    truncated,
)

import levysim
from levysim.scheme.engine import Log

INDEPENDENT = {"coupling": "independent"}
DRIVERS = {"J": LOPSIDED, "K": truncated(0.7, c=sides(0, 0.5))}
SIDES = [[Side(1, 1.3, 1, 0.8), Side(-1, 0.6, 0.4, 1.5)], [Side(-1, 0.7, 0.5)]]
COUPLINGS = {
    "sum": {"cutting": "fixed", "eps": 0.4},
    "transport": DC_THEORY,
    "independent": DC_THEORY | INDEPENDENT,
}


def system(states, **changes):
    return study(**{"sde": {"states": states}, "measure": []} | changes)


def quantities(tested, solution):
    return {q.name: q(solution.states, solution.accumulators) for q in tested.quantities}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "scale", "decay", "treatment"),
    [
        (AR, lambda k, side: side.tail(0.05), 0.0, "sum"),
        (DC, lambda k, side: 1e-7**-0.2, 0.2, "sum"),
        (DC_THEORY | OMIT, lambda k, side: 2.0**k, 0.1, "omit"),
        (DC_THEORY | INDEPENDENT, lambda k, side: 2.0**k, 0.1, "independent"),
    ],
)
def test_engines_match_a_plain_loop(method, scale, decay, treatment):
    tested = study(
        benchmark=4,
        coarse=[1, 3],
        paths=3,
        sde=SYSTEM,
        measure=[],
        drivers=DRIVERS,
        methods={"M": method},
    )
    plain = System(SIDES, scale, decay, treatment)
    errors, ends = zip(
        *(plain.solve(tested.settings.ks, SEED, path) for path in range(3)), strict=True
    )
    for engine in ENGINES:
        solution = solve(tested, engine)
        states = [values[0, 0] for values in solution.states.values()]
        np.testing.assert_allclose(np.transpose(states), ends, rtol=0, atol=1e-7)
        np.testing.assert_allclose(solution.errors[0].T, errors, rtol=0, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["own", {"cutting": "fixed", "eps": 0.02}])
def test_engines_agree_on_a_system_with_functionals_and_a_quadrature(reference):
    states = SYSTEM["states"] | {"d": {"x0": 1, "jump": {"K": "d * (exp(sqrt(b) * z) - 1)"}}}
    tested = study(
        benchmark=5,
        coarse=[2, 3],
        paths=20,
        sde=SYSTEM | {"states": states},
        measure=[],
        drivers=DRIVERS,
        methods={"T": DC_THEORY | {"coupling": "transport"}, "I": DC_THEORY | INDEPENDENT},
        reference=reference,
        quantities={
            "q": "sup(a * c) + inf(b) + mean(a - d, 3) + min(first(a > c + 1 or d < 0.8), T)"
        },
    )
    log = Log(grid=1, only_dates=False)
    first, second = (tested.plan.solver(e).solve(SEED, range(20), log=log) for e in ENGINES)
    np.testing.assert_allclose(first.errors, second.errors, rtol=0, atol=1e-7)
    np.testing.assert_allclose(*(quantities(tested, s)["q"] for s in (first, second)), atol=1e-7)
    assert set(first.logged[0].driver) == {0, 1}
    for one, other in zip(first.logged[0], second.logged[0], strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-7)

    # A path does not depend on its neighbours.
    alone = tested.plan.solver("numba").solve(SEED, range(7, 9))
    assert np.array_equal(alone.errors, first.errors[..., 7:9])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_system_of_one_state_has_the_plain_forms_paths(engine):
    def typed(x):
        coefficients = {"drift": f"sin({x})", "diffusion": f"cos({x}) / 3", "x0": "normal(0, 1)"}
        return coefficients, f"cos({x}) * z", {"q": f"sup({x}) + mean({x}, 2)"}

    coefficients, jump, asked = typed("x")
    plain = study(
        sde=coefficients | {"jump": jump}, measure=LOPSIDED, methods=COUPLINGS, quantities=asked
    )
    coefficients, jump, asked = typed("price")
    states = {"price": coefficients | {"jump": {"J": jump}}}
    named = system(states, drivers={"J": LOPSIDED}, methods=COUPLINGS, quantities=asked)
    first, second = solve(plain, engine), solve(named, engine)
    assert first.errors.tobytes() == second.errors.tobytes()
    assert quantities(plain, first)["q"].tobytes() == quantities(named, second)["q"].tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["own", "shared"])
def test_independent_states_have_the_laws_that_they_have_alone(reference):
    """Without a state in the coefficients, a grid's law does not depend on where its nodes are."""
    alone = [
        ({"drift": "1", "diffusion": "0.5", "jump": "z", "x0": "uniform(0, 1)"}, LOPSIDED),
        ({"diffusion": "0.2", "jump": "t * (exp(z) - 1)", "x0": "uniform(0, 1)"}, TEMPERED),
    ]
    grids = {"benchmark": 4, "coarse": [1], "paths": 8000, "methods": {"M": DC_THEORY}}
    grids["reference"] = {"cutting": "fixed", "eps": 0.03} if reference == "shared" else "own"
    states = {f"s{i}": sde | {"jump": {f"J{i}": sde["jump"]}} for i, (sde, _) in enumerate(alone)}
    drivers = {f"J{i}": measure for i, (_, measure) in enumerate(alone)}
    together = list(solve(system(states, drivers=drivers, **grids)).states.values())
    for values, (sde, measure) in zip(together, alone, strict=True):
        by_itself = solve(study(sde=sde, measure=measure, **grids), paths=range(8000, 16000)).ends
        for grid in range(2):
            assert stats.ks_2samp(values[0, grid], by_itself[0, grid]).pvalue > SIGNIFICANCE
    for grid in range(2):
        assert stats.spearmanr(together[0][0, grid], together[1][0, grid]).pvalue > SIGNIFICANCE


@pytest.mark.slow
def test_small_jumps_have_their_covariance_on_every_grid():
    """Small jumps have most of the variance here. One normal would correlate z and |z| fully."""
    states = {
        "a": {"jump": "z^2"},
        "b": {"jump": "z"},
        "c": {"jump": "abs(z)"},
        "d": {"jump": "-2 * t * z"},
    }
    measure = truncated(1.5, c=sides(1, 0.5))
    tested = system(
        states, measure=measure, methods=COUPLINGS, benchmark=3, coarse=[1], paths=30_000
    )
    a, b, c, d = solve(tested).states.values()

    def moment(power, odd):
        return (0.5 if odd else 1.5) / (power - 1.5)

    products = [
        (b * c, moment(2, odd=True)),
        (a * b, moment(3, odd=True)),
        (a * c, moment(3, odd=False)),
        (a * a, moment(4, odd=False)),
        (b * d, -moment(2, odd=False)),
        (d * d, 4 / 3 * moment(2, odd=False)),
    ]
    for values, exact in products:
        for of_a_grid in values.reshape(-1, tested.paths):
            assert_mean(of_a_grid, exact)


def test_a_sum_of_correlated_states_has_its_exact_extremes_on_one_step():
    sde = {"states": {"a": {"diffusion": 1}, "b": {"diffusion": 2}}, "correlation": {"a b": -0.5}}
    asked = {"top": "sup(a + b)", "passed": "first(a > 1 + b) <= T", "least": "inf(min(a, 3 + a))"}
    tested = study(sde=sde, measure=[], benchmark=0, coarse=[], paths=100_000, quantities=asked)
    values = quantities(tested, solve(tested))
    assert_mean(values["top"][0, 0], math.sqrt(3 * 2 / math.pi))
    assert_mean(values["passed"][0, 0], special.erfc(1 / math.sqrt(2 * 7)))
    assert_mean(values["least"][0, 0], -math.sqrt(2 / math.pi))


def test_each_part_of_a_condition_is_bridged_whatever_its_scale():
    """At the start the second part is the nearer in its own units, and it can never hold."""
    states = {"a": {"diffusion": 100}, "b": {"diffusion": 1e-6}}
    asked = {"passed": "first(a > 100 or b > 0.01) <= T"}
    tested = system(states, benchmark=0, coarse=[], paths=50_000, quantities=asked)
    assert_mean(quantities(tested, solve(tested))["passed"][0, 0], special.erfc(1 / math.sqrt(2)))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_bound_is_seen_by_functionals_and_hides_no_failure(engine):
    states = {
        "v": {"x0": 0.1, "diffusion": "1", "bounds": [0, "inf"]},
        "w": {"x0": -1, "drift": "-exp(-300 * w)", "bounds": ["-inf", 0]},
    }
    bounded = system({"v": states["v"]}, quantities={"least": "inf(v)"})
    solution = solve(bounded, engine)
    assert solution.ends.min() == 0 and quantities(bounded, solution)["least"].min() == 0
    failed = solve(system(states), engine)
    assert np.isnan(failed.errors).all() and not np.isfinite(failed.ends).any()


@pytest.mark.parametrize("engine", ENGINES)
def test_an_observed_value_that_was_undefined_on_the_way_leaves_no_error(engine):
    """The coarse grids read the drift only where it is 0, and so stay defined."""
    states = {"a": {"drift": "-3 * sin(2 * pi * t)", "x0": 0.25}}
    tested = system(states, observe="sqrt(a)", coarse=[0, 1])
    solution = solve(tested, engine)
    assert np.isfinite(solution.ends).all() and np.isnan(solution.errors).all()


def test_a_quadrature_in_two_states_is_refused_with_the_reason():
    states = {"a": {"jump": "sin((a + b) * z)"}, "b": {"x0": 1}}
    with pytest.raises(levysim.InputError, match=r"sde\.states\.a\.jump: it mixes z with a and b"):
        system(states, measure=LOPSIDED)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_bridge_stays_where_its_expression_can_be(engine):
    root = {"x0": 0.1, "bounds": [0, "inf"]}
    states = {name: root | {"diffusion": f"sqrt({name})"} for name in "uv"}
    states |= {"a": {"x0": 0.3, "diffusion": 1}, "b": {"x0": 0.4, "diffusion": 1}}
    asked = {"radius": "sup(sqrt(a^2 + b * b))", "below": "first(u + v < 0) <= T"}
    tested = system(states, quantities=asked)
    values = quantities(tested, solve(tested, engine))
    assert np.isfinite(values["radius"]).all() and not values["below"].any()


def test_two_conditions_that_never_hold_together_are_not_seen_to():
    sde = {"states": {"a": {"diffusion": 1}, "b": {"diffusion": 3}}, "correlation": {"a b": -1}}
    tested = study(sde=sde, measure=[], quantities={"both": "first(a > 0.05 and b > 0.05) <= T"})
    assert not quantities(tested, solve(tested))["both"].any()


def test_a_band_inside_a_condition_of_two_states_is_not_stepped_over():
    states = {"a": {"diffusion": 1}, "b": {"x0": 1}}
    asked = {"met": "first(abs(a - 1) < 0.01 and b > 0) <= T"}
    tested = system(states, benchmark=0, coarse=[], paths=50_000, quantities=asked)
    assert_mean(quantities(tested, solve(tested))["met"][0, 0], special.erfc(0.99 / math.sqrt(2)))


def test_a_factor_in_time_and_state_leaves_the_shape_its_covariance():
    states = {"a": {"jump": "z"}, "b": {"jump": "(1 + t * c) * abs(z)"}, "c": {}}
    methods = {"AR": COUPLINGS["sum"]}
    a, b, _ = solve(
        system(states, measure=truncated(1.2), methods=methods, paths=5000)
    ).states.values()
    assert_mean((a * b)[0, 0], 0.0)
