"""Custom and weighted cuttings, cutoffs in n, regular nodes, and an intensity of t alone."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from support import (
    AR,
    ENGINES,
    LOPSIDED,
    OMIT,
    PAPER_SDE,
    SCORE,
    SEED,
    assert_errors,
    assert_mean,
    case,
    sides,
    simulated,
    slow,
    solve,
    study,
    truncated,
)

import levysim

WEIGHTED = {"cutting": "weighted", "eps": "match-jumps"}
REVERTING = {"drift": "-10 * x", "jump": "z"}
PENDULUM = {
    "sde": {
        "states": {
            "angle": {"x0": 1, "drift": "v"},
            "v": {"drift": "-4 * sin(angle - rest) - 3 * v", "jump": {"J": "cos(angle) * z"}},
            "rest": {"drift": "-rest", "jump": {"K": "exp(z) - 1"}},
        }
    },
    "drivers": {"J": truncated(1.5), "K": truncated(0.8, intensity="1 + t")},
}


def custom(cutoff, **more):
    return {"cutting": "custom", "cutoff": cutoff, **more}


def stable_eps(jumps, alpha):
    """AR's cutoff for this many jumps of the truncated stable measure."""
    return (jumps * alpha / 2 + 1) ** (-1 / alpha)


def terminal_errors(sde, alpha, methods, paths, finer=30, k=11):
    """With small jumps omitted, against a reference with `finer` times 100 jumps."""
    return levysim.run(
        study(
            sde=sde,
            measure=truncated(alpha),
            methods={name: method | OMIT for name, method in methods.items()},
            reference=AR | {"eps": stable_eps(100 * finer, alpha)},
            error="terminal",
            benchmark=k + 1,
            coarse=[k],
            paths=paths,
        )
    )


# Custom cutoffs


@pytest.mark.parametrize(
    ("cutoff", "plus", "minus"),
    [
        ("0.1 * (1 + t)", lambda t: 0.1 * (1 + t), None),
        ("if(t < 0.3, 0.05, 2)", lambda t: 0.05 if t < 0.3 else 1, None),
        (sides("0.3 * exp(-2 * t)", "n^(-1/4)"), lambda t: 0.3 * math.exp(-2 * t), lambda t: 0.5),
    ],
)
def test_the_omitted_variance_is_its_integral(cutoff, plus, minus):
    alpha = 1.2
    radii = (plus, minus or plus)
    variance = quad(lambda t: sum(r(t) ** (2 - alpha) for r in radii), 0, 1, points=[0.3])[0]
    jumps = quad(lambda t: sum(r(t) ** -alpha - 1 for r in radii), 0, 1, points=[0.3])[0]
    results = levysim.run(
        study(
            sde={"jump": "z"},
            measure=truncated(alpha),
            methods={"M": custom(cutoff) | OMIT},
            reference=AR | {"eps": 0.02},
            error="terminal",
            coarse=[4],
            paths=20_000,
        )
    )
    assert_errors(results, math.sqrt(variance / (2 - alpha)))
    (cost,) = results.cost.query("k == 4").itertuples()
    assert cost.small_variance == pytest.approx(variance / (2 - alpha), rel=1e-8)
    assert cost.expected_jumps == pytest.approx(jumps / alpha, rel=1e-8)
    assert abs(cost.counted_jumps - jumps / alpha) < SCORE * math.sqrt(jumps / alpha / 20_000)


@pytest.mark.parametrize("small_jumps", ["omit", slow("gaussian")])
def test_dc_typed_as_a_custom_cutoff_has_its_errors(small_jumps):
    # The tail mass 1 / r - 1 of alpha 1 equals DC's rate n t^(-0.3) at this radius.
    methods = {
        "DC": {"cutting": "dynamic", "eps": 0.3, "h": "theory"},
        "typed": custom("1 / (1 + n * t^(-0.3))"),
    }
    methods = {name: method | {"small_jumps": small_jumps} for name, method in methods.items()}
    results = levysim.run(
        study(measure=truncated(1), methods=methods, benchmark=8, coarse=[3, 5], paths=4000, p=1)
    )
    dc, typed = (results.errors.query("method == @name") for name in methods)
    gaps = dc["error"].to_numpy() - typed["error"].to_numpy()
    assert (abs(gaps) < SCORE * np.hypot(dc["se"].to_numpy(), typed["se"].to_numpy())).all()
    jumps = results.cost.pivot(index="k", columns="method", values="expected_jumps")
    np.testing.assert_allclose(jumps["typed"], jumps["DC"], rtol=1e-8)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_poor_cutoff_leaves_the_mean_and_the_variance(engine):
    """It draws the early jumps, which the drift forgets, and none of the late ones."""
    measure = truncated(0.8, c=sides(1, 0))
    values = simulated(
        {"drift": "-2 * x", "jump": "z", "compensate": "none"},
        k=10,
        paths=4000,
        engine=engine,
        measure=measure,
        methods={"poor": custom("0.01 * exp(8 * t)")},
    )["x"]
    mean = (1 - math.exp(-2)) / 2 / 0.2
    assert_mean(values, mean)
    assert_mean((values - mean) ** 2, (1 - math.exp(-4)) / 4 / 1.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [custom("eps + (t < 0.9)", eps=0.1), custom("eps * exp(-60 * t)", eps="balanced")]
)
def test_an_estimate_refines_a_poor_cutoff_at_all_times(method):
    """A Gaussian term has no fourth cumulant, and these cutoffs would leave most jumps to it."""
    config = {
        "sde": {"jump": "z"},
        "measure": truncated(1, c=0.25),
        "methods": {"poor": method},
        "quantities": {"fourth": "x^4"},
        "monte_carlo": {"seed": SEED},
    }
    (row,) = levysim.estimate(levysim.build(config), 0.01).estimates.itertuples()
    assert abs(row.value - (3 * 0.5**2 + 0.5 / 3)) < SCORE * 0.01


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (custom("0.1 - 0.4 * t"), r"is negative at t = 0\.25"),
        (custom("0.1 + sqrt(0.5 - t)"), r"is undefined at t = 0\.5"),
        (custom("0.1 * abs(t - 0.75)"), r"infinitely many jumps at t = 0\.75"),
        (custom("0.1 * t"), "infinitely many jumps at t = 0,"),
        (custom("eps * (0.5 - t)", eps="balanced"), r"is negative at t = 0\.5"),
        (custom("n / 1000"), "larger for n = 64 than for n = 32"),
        (custom("x"), "x"),
        (custom("0.1", eps=0.1), "has no eps"),
        (custom("eps * t"), "eps"),
        (AR | {"eps": "1 - n / 8"}, "at n = 64"),
        (AR | {"cutoff": "t"}, "write cutting: custom"),
        (AR | {"nodes": "regular", "step": "milstein"}, "plain Euler"),
    ],
)
def test_an_impossible_cutoff_is_refused(method, reason):
    with pytest.raises(levysim.InputError, match=reason):
        study(methods={"M": method})


def test_eps_and_h_may_be_expressions_of_n():
    dynamic = {"cutting": "dynamic", "eps": 0.25}
    by_name = study(methods={"A": AR | {"eps": "theory"}, "D": dynamic | {"h": "theory"}})
    typed = study(methods={"A": AR | {"eps": "1 / n"}, "D": dynamic | {"h": "n^-4"}})
    np.testing.assert_allclose(solve(typed).ends, solve(by_name).ends, atol=1e-9)


# Everywhere


@pytest.mark.parametrize(
    "changes",
    [
        {},
        slow({"reference": "shared", "measure": LOPSIDED}),
        slow({"sde": {"drift": "-x", "jump": "atan(x * z)", "x0": 1}}),
        slow({"measure": truncated(1, intensity="1 + sin(x)^2")}),
        slow({"measure": truncated(0.5, intensity="t^(-0.5)"), "reference": "shared"}),
        slow(PENDULUM | {"measure": None}),
    ],
)
def test_the_engines_agree(changes):
    methods = {
        "plain": AR | {"eps": "n^(-1/2)", "nodes": "regular"},
        "weighted": WEIGHTED,
        "independent": custom("eps * (1 + t)", eps="match-variance", coupling="independent"),
        "omit": custom(sides("0.3 * exp(-t)", "1 / n^(2/3)")) | OMIT,
    }
    both = study(methods=methods, paths=16, **changes)
    compiled, plain = (solve(both, engine) for engine in ENGINES)
    np.testing.assert_array_equal(compiled.jumps, plain.jumps)
    np.testing.assert_allclose(compiled.ends, plain.ends, atol=1e-8)
    np.testing.assert_allclose(compiled.errors, plain.errors, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["transport", "independent"])
@pytest.mark.parametrize("reference", ["own", AR | {"eps": 0.02}])
def test_every_grid_has_the_variance_of_the_driver(coupling, reference):
    methods = {
        "custom": custom("eps * (1 + 5 * t)", eps="balanced", coupling=coupling),
        "weighted": WEIGHTED | {"coupling": coupling},
    }
    both = study(
        sde={"jump": "exp(t) * z"},
        measure=truncated(1.5, intensity="1 + t"),
        methods=methods,
        reference=reference,
        paths=20_000,
    )
    variance = 4 * quad(lambda t: (1 + t) * math.exp(2 * t), 0, 1)[0]
    for ends in solve(both).ends.reshape(-1, both.paths):
        assert_mean(ends, 0)
        assert_mean(ends**2, variance)


# The weighted cutting


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sde", "alpha", "ratio"),
    [
        (PAPER_SDE, 0.5, 0.85),
        (PAPER_SDE, 1, 0.89),
        (PAPER_SDE, 1.5, 0.92),
        (REVERTING, 0.5, 0.17),
        (REVERTING, 1, 0.44),
        (REVERTING, 1.5, 0.74),
        ({"jump": "sin(pi * t)^8 * z"}, 1, 0.62),
    ],
)
def test_the_weighted_cutting_beats_ar(sde, alpha, ratio):
    """The ratios are those of a plain NumPy trial, to 0.03."""
    methods = {"AR": AR | {"eps": stable_eps(100, alpha)}, "W": WEIGHTED}
    ar, weighted = terminal_errors(sde, alpha, methods, paths=6000, k=12).errors["error"]
    assert weighted / ar == pytest.approx(ratio, abs=0.03)


@pytest.mark.parametrize("alpha", [0.5, 1, 1.5])
def test_the_weighted_variance_under_reversion_has_its_closed_form(alpha):
    kappa = 20
    methods = {"AR": AR | {"eps": stable_eps(10_000, alpha)}, "W": WEIGHTED}
    plan = study(
        sde={"drift": f"-{kappa} * x", "jump": "z"},
        measure=truncated(alpha),
        methods=methods,
        error="terminal",
    ).plan
    measure = plan.study.sde.measures
    t = np.linspace(0, 1, 20_001)
    ar, weighted = (
        np.exp(-2 * kappa * (1 - t))
        @ method.scheme.grids[0].cutting.small_variance_rate(measure, t)
        for method in plan.methods
    )
    assert weighted / ar == pytest.approx(2 * kappa * (alpha * kappa) ** (-2 / alpha), rel=0.02)


def test_a_driver_that_is_not_observed_gets_hardly_a_jump():
    states = {"a": {"jump": {"J": "z"}}, "b": {"jump": {"K": "z"}}}
    plan = study(
        sde={"states": states, "observe": "b"},
        measure=None,
        drivers={"J": truncated(1), "K": truncated(1)},
        methods={"AR": AR, "W": WEIGHTED},
    ).plan
    cutting = plan.methods[1].scheme.grids[0].cutting
    hidden, observed = (cutting.expected_jumps(each, 1) for each in plan.study.sde.measures.members)
    assert hidden < 0.05
    assert observed == pytest.approx(76, abs=0.05)


# Regular nodes


@pytest.mark.parametrize("engine", ENGINES)
def test_regular_nodes_give_the_plain_euler_mean(engine):
    values = simulated(
        {"jump": "x * z", "x0": 1, "compensate": "none"},
        k=2,
        engine=engine,
        measure={"type": "poisson", "rate": 2},
        methods={"plain": {"nodes": "regular"}},
    )["x"]
    assert_mean(values, (1 + 2 / 4) ** 4)  # jump-adapted nodes give exp(2)


@pytest.mark.slow
def test_regular_nodes_have_the_strong_order_one_over_p():
    """A jump within a step of another moves the end by order one, with probability 1 / n."""
    plain = AR | {"eps": 0.1, "nodes": "regular"}
    results = levysim.run(
        study(
            measure=truncated(0.5),
            methods={"plain": plain},
            benchmark=14,
            coarse=[5, 6, 7, 8],
            p=[2, 4],
            error="terminal",
            paths=100_000,
        )
    )
    for row in results.rates.itertuples():
        assert abs(row.rate - 1 / row.p) < SCORE * row.se, row


# An intensity of t alone


@pytest.mark.slow
def test_an_intensity_in_time_keeps_the_transport_coupling():
    def at_the_finest(intensity):
        errors = levysim.run(
            case("cuttings/intensity-in-time", {"measure.intensity": intensity, "p": 1})
        ).errors
        return errors.query("k == 8").set_index("method")

    varying, constant = at_the_finest("1 + 0.01 * t"), at_the_finest(1.005)
    gap = varying["error"]["EM"] - constant["error"]["EM"]
    assert abs(gap) < SCORE * math.hypot(varying["se"]["EM"], constant["se"]["EM"])
    assert varying["error"]["EM"] < varying["error"]["omit"]


def test_a_singular_intensity_draws_only_its_jumps():
    singular = case("cuttings/singular-intensity")
    benchmark = singular.plan.methods[0].scheme
    assert levysim.check(singular)["expected_jumps"].max() == pytest.approx(504)
    assert benchmark.jumps.candidates < 2 * 504
    assert_mean(solve(singular, paths=range(500)).jumps[0, 0], 504)


# The default


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({}, "weighted"),
        ({"sde": {"jump": "exp(-20 * t) * z"}, "quantities": {"q": "sup(x)"}}, "weighted"),
        ({"quantities": {"q": "sup(x)"}}, "DC"),
        ({"measure": truncated(1.5)}, "DC"),
        ({"sde": PAPER_SDE}, "DC"),
        ({"grids": {"benchmark": 6, "coarse": [3]}}, "DC"),
    ],
)
def test_the_default_is_weighted_only_where_that_pays(changes, name):
    config = {"sde": REVERTING, "measure": truncated(0.7), "quantities": {"q": "x^2"}} | changes
    built = levysim.build(config)
    assert list(built.config["methods"]) == [name]
    assert levysim.build(built.config).settings == built.settings


@pytest.mark.slow
def test_the_weighted_default_has_the_right_law():
    """X(T) is stable, and the exponent of the driver is π |u|."""
    config = {
        "sde": {"drift": "-10 * x", "jump": "z", "compensate": "small", "T": 2},
        "measure": {"type": "stable", "alpha": 1},
        "quantities": {"end": "cos(3 * x)"},
        "monte_carlo": {"seed": SEED, "paths": 4000},
    }
    built = levysim.build(config)
    exact = math.exp(-0.3 * math.pi)
    (row,) = levysim.estimate(built, 0.005).estimates.itertuples()
    assert row.method == "weighted"
    assert abs(row.value - exact) < SCORE * 0.005
    whole = levysim.simulate(levysim.build(built.config | {"grids": {"benchmark": 11}}))
    assert_mean(whole.quantities["weighted"]["end"], exact)


def test_a_simulation_weighs_every_state_at_all_times():
    states = {"a": {"drift": "-9 * a", "jump": {"J": "z"}}, "b": {"jump": {"K": "z / 1000"}}}
    plan = study(
        sde={"states": states},
        measure=None,
        drivers={"J": truncated(1), "K": truncated(1)},
        methods={"W": WEIGHTED | {"eps": "balanced"}},
        quantities={"q": "a"},
        coarse=(),
    ).plan
    cutting = plan.methods[0].scheme.grids[0].cutting
    for measure in plan.study.sde.measures.members:
        assert (cutting.jump_rate(measure, np.array([0.1, 0.9])) > 128 / 10).all()
