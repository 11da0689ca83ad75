"""Strong and weak errors of systems, their caveats, and what the benchmark hides of them."""

import numpy as np
import pytest
from diagnosed import codes_of
from scipy.integrate import quad
from scipy.linalg import expm
from support import AR, DC_THEORY, OMIT, SCORE, SEED, assert_errors, sides, truncated

import levysim
from levysim.convergence import small_jump_error
from levysim.convergence.strong import StrongErrors
from levysim.diagnostics import theorem
from levysim.execution import replay
from levysim.execution.chunks import simulate_chunk
from levysim.messages import Code
from levysim.numerics import matrices
from levysim.paper.jump_picture import jump_picture
from levysim.sde import regularity

ENGINE = "numpy"  # it compiles nothing, and these studies are small
CLARK_CAMERON = {"x": {"diffusion": 1}, "y": {"diffusion": "x"}}
HESTON = {
    "S": {"x0": 100, "diffusion": "sqrt(v) * S"},
    "v": {
        "x0": 0.0175,
        "drift": "1.5768 * (0.0398 - v)",
        "diffusion": "0.5751 * sqrt(v)",
        "bounds": [0, "inf"],
    },
}
BATES = {
    "S": {"x0": 100, "drift": "0.0319 * S", "diffusion": "sqrt(v) * S", "jump": "S * (exp(z) - 1)"},
    "v": HESTON["v"] | {"x0": 0.0088, "drift": "3.99 * (0.014 - v)", "diffusion": "0.27 * sqrt(v)"},
}
BATES_JUMPS = {"type": "density", "density": "0.2926 * exp(-(z + 0.139)^2 / 0.045)"}
TEMPERED = {"type": "tempered-stable", "alpha": 1.2, "c": 0.5, "lambda": sides(2, 4)}
STIFF = {"x0": 1, "drift": "-100 * u", "diffusion": 0.1}


def oscillator(stiffness=4, damping=0.5, **noise):
    return {
        "x": {"x0": 1, "drift": "v"},
        "v": {"drift": f"-{stiffness} * x - {damping} * v"} | noise,
    }


def system(states, benchmark=8, coarse=(2, 3, 4), paths=200, sde=None, **changes):
    config = {
        "sde": {"states": states} | (sde or {}),
        "methods": {"AR": AR},
        "grids": {"benchmark": benchmark, "coarse": list(coarse)},
        "monte_carlo": {"loops": 1, "paths": paths, "seed": SEED},
        "p": [2],
        "error": "terminal",
    }
    return levysim.build(config | changes)


def run(states, **changes):
    return levysim.run(system(states, **changes), engine=ENGINE, workers=1)


def method_errors(states, **changes):
    plan = system(states, **changes).plan
    samples = simulate_chunk(plan, ENGINE, range(plan.study.paths))
    with np.errstate(all="ignore"):
        return StrongErrors(
            plan, samples, replay.record_pilot(plan, ENGINE, samples)
        ).method_errors[0, 2]


def ks_with(caveat, table):
    return list(table["k"][table["caveat"].str.contains(caveat)])


def test_clark_and_camerons_error_has_its_closed_form():
    """The gap is ∫ (x on the benchmark - x on the grid) dW2, of variance (h - h_b) / 2."""
    results = run(CLARK_CAMERON, observe="y", benchmark=7, coarse=(2, 4, 6), paths=4000)
    assert_errors(results, np.sqrt((1 / results.errors["n"] - 2.0**-7) / 2))
    assert ks_with("near-benchmark", results.errors) == [6]  # it hides 29% there, and 6% at k = 4
    rate = results.rates.iloc[0]
    assert rate["rate_low"] < 0.5 < rate["rate_high"] < rate["rate"]


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        ({"x0": 1, "drift": "-x", "diffusion": "0.2 * cos(x)"}, ["", "", ""]),
        ({"x0": 1, "drift": "-20 * x", "diffusion": 0.2}, ["unstable", "unstable", ""]),
        ({"drift": 1, "diffusion": 1}, ["rounding"] * 3),
    ],
)
@pytest.mark.parametrize(
    "other", [{"x0": 1, "drift": "-100 * u"}, {"x0": 1e30, "drift": "sqrt(u)"}]
)
def test_an_independent_state_changes_no_caveat(state, expected, other):
    alone = run({"x": state})
    assert list(alone.errors["caveat"]) == expected
    for states in ({"x": state, "u": other}, {"u": other, "x": state}):
        results = run(states, observe="x")
        assert results.errors.equals(alone.errors)
        assert results.rates[["rate_low", "rate_high"]].equals(
            alone.rates[["rate_low", "rate_high"]]
        )
        assert results.warnings == alone.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("states", "changes"),
    [
        (HESTON, {"sde": {"correlation": {"S v": -0.5711}}}),
        (BATES, {"sde": {"correlation": {"S v": -0.79}}, "measure": BATES_JUMPS}),
        (oscillator(jump="z"), {"sde": {"T": 5}, "measure": TEMPERED, "coarse": (5, 6)}),
    ],
)
def test_ordinary_systems_get_no_false_alarm(states, changes):
    settings = {"benchmark": 11, "coarse": (4, 5, 6), "paths": 1000, "p": [1], "error": "sup"}
    results = run(states, **settings | changes)
    assert results.warnings == []
    assert (results.errors["caveat"] == "").all()


@pytest.mark.parametrize(
    ("states", "expected"),
    [
        # A step multiplies the energy by 1 + 100 h², which doubles the amplitude up to k = 6.
        (oscillator(100, 0, diffusion=0.1), [3, 4, 5, 6]),
        # Both eigenvalues are -24, so a step is stable from k = 4 on. v alone would need k = 5.
        (oscillator(576, 48, diffusion=0.1), [3]),
        ({"x": {"drift": "u"}, "u": STIFF}, [3, 4, 5]),
    ],
)
def test_instability_is_told_by_eigenvalues(states, expected):
    results = run(states, benchmark=9, coarse=range(3, 8), paths=16)
    assert ks_with("unstable", results.errors) == expected


def test_a_weak_error_has_the_caveats_of_its_own_states():
    states = {"x": {"diffusion": 1}, "y": {"x0": 1, "drift": "-y"}, "u": STIFF, "w": {"jump": "z"}}
    quantities = {"slow": "y", "stiff": "integral(u)", "jumping": "cos(w)"}
    results = run(states, quantities=quantities, measure=truncated(0.5), paths=32)
    assert ks_with("rounding", results.errors) == [2, 3, 4]
    assert set(results.errors["measures"]) == {"whole"}
    weak = dict(list(results.weak_errors.groupby("quantity")))
    assert ks_with("rounding|unstable", weak["slow"]) == []
    assert ks_with("unstable", weak["stiff"]) == [2, 3, 4]
    assert set(weak["slow"]["measures"]) == {"whole"}
    assert set(weak["jumping"]["measures"]) == {"time-step"}


@pytest.mark.parametrize(("drift", "is_felt"), [("-x", False), ("u", True)])
def test_heavy_jumps_count_only_where_they_reach(drift, is_felt):
    states = {"x": {"x0": 1, "drift": drift}, "u": {"jump": "z"}}
    results = run(states, measure={"type": "stable", "alpha": 1.5}, methods={"AR": AR | {"eps": 1}})
    assert bool({Code.NO_MOMENT_OF_ORDER_2P, Code.HEAVY_LARGE_JUMPS} & codes_of(results)) == is_felt


def test_rounding_comes_from_every_state_that_is_observed():
    states = {"x": {"drift": 0.1}, "y": {"x0": 1e9, "diffusion": 1}}
    assert ks_with("rounding", run(states, observe="x + y - 1e9").errors) == [2, 3, 4]


def _impulse_response_norm():
    """Return the L² norm, up to T = 5, of the oscillator's impulse response."""
    slopes = np.array([[0, 1], [-4, -0.5]])
    return np.sqrt(quad(lambda t: expm(slopes * t)[0, 1] ** 2, 0, 5)[0])


def _small_moment(power):
    """Return a moment of one side's jumps below 0.5, under a stable measure with alpha 1."""
    return 0.5 ** (power - 1) / (power - 1)


@pytest.mark.parametrize(
    ("states", "observe", "horizon", "variance"),
    [
        (oscillator(jump={"J": "z"}), "x", 5, _impulse_response_norm() ** 2 * _small_moment(2)),
        # One driver's jumps cancel, and two drivers' add.
        (
            {"a": {"jump": {"J": "3 * z"}}, "b": {"jump": {"J": "z"}}},
            "a - b",
            1,
            4 * _small_moment(2),
        ),
        (
            {"a": {"jump": {"J": "3 * z"}}, "b": {"jump": {"K": "z"}}},
            "a - b",
            1,
            10 * _small_moment(2),
        ),
        (
            {"a": {"jump": {"J": "z"}}, "b": {"jump": {"J": "z^2"}}},
            "a - 2 * b",
            1,
            _small_moment(2) - 4 * _small_moment(3) + 4 * _small_moment(4),
        ),
        # A gap in a reaches b through a Brownian term.
        ({"a": {"jump": {"J": "z"}}, "b": {"diffusion": "a"}}, "b", 1, _small_moment(2) / 2),
    ],
)
def test_omitted_jumps_are_carried_to_what_is_observed(states, observe, horizon, variance):
    one_sided = truncated(1, c=sides(1, 0))
    evidence = method_errors(
        states,
        observe=observe,
        sde={"T": horizon},
        drivers={"J": one_sided, "K": one_sided},
        methods={"AR": AR | OMIT | {"eps": 0.5}},
        coarse=(6,),
        paths=16,
    ).evidence
    error = small_jump_error.error_shares(evidence).seen * evidence.values
    assert error == pytest.approx(np.sqrt(variance), rel=2**-7)  # one interval of the recorded path


@pytest.mark.parametrize(
    ("changes", "jump"),
    [({"observe": "y"}, {"K": "x * z"}), ({"observe": "x > 0"}, {"K": "z"})],
)
def test_a_cutting_that_the_gradient_misses_is_not_called_whole(changes, jump):
    """It acts through raw jumps, or through a step."""
    states = {
        "x": {"drift": "sin(x)", "jump": {"J": "z"}},
        "y": {"jump": jump, "compensate": "none"},
    }
    rare = {"type": "density", "density": 3, "support": [1, 2]}
    found = method_errors(states, drivers={"J": truncated(1), "K": rare}, paths=16, **changes)
    with np.errstate(all="ignore"):
        assert found.measures == "time-step"


@pytest.mark.slow
@pytest.mark.parametrize("by_shared_noise", [False, True])
def test_the_hidden_error_is_what_a_finer_benchmark_shows(by_shared_noise):
    settings = {"sde": {"T": 2}, "paths": 1000}
    if by_shared_noise:
        states = oscillator(jump="z")
        method = {"cutting": "fixed", "eps": 0.5, "coupling": "independent"}
        settings |= {"measure": truncated(1), "methods": {"AR": method}, "coarse": (6, 7)}
        near = {"benchmark": 10, "reference": {"cutting": "fixed", "eps": 0.25}}
        far = {"benchmark": 10, "reference": {"cutting": "fixed", "eps": 0.01}}
    else:
        states = oscillator(diffusion=0.3)
        settings |= {"coarse": (5, 6)}
        near, far = {"benchmark": 7}, {"benchmark": 12}
    crude = method_errors(states, **settings, **near)
    fine = run(states, **settings, **far).errors[::-1]
    measured = crude.evidence.values
    margin = SCORE * np.sqrt(2) * fine["se"].to_numpy()
    truth = fine["error"].to_numpy()
    with np.errstate(all="ignore"):
        assert (measured < truth - margin).all()
        low, high = crude.reference_bias.low * measured, crude.reference_bias.high * measured
        assert ((low - margin < truth) & (truth < high + margin)).all()
        assert (
            np.abs(crude.reference_bias.likely * measured - truth) < (truth - measured) / 2
        ).all()
        assert (crude.reference_bias.by_shared_noise == by_shared_noise).all()
        assert all("near-benchmark" in advice for advice in crude.caveats)


@pytest.mark.slow
def test_every_coupling_is_judged_under_a_shared_reference():
    methods = {
        "omit": DC_THEORY | OMIT,
        "independent": DC_THEORY | {"coupling": "independent"},
        "transport": DC_THEORY,
    }
    states = {"a": {"jump": {"J": "z", "K": "z"}}, "b": {"drift": "a", "jump": {"J": "abs(z)"}}}
    drivers = {"J": truncated(1), "K": truncated(0.5)}
    reference = {"cutting": "fixed", "eps": 0.01}
    results = run(states, observe="b", drivers=drivers, methods=methods, reference=reference)
    assert np.isfinite(results.rates[["rate_low", "rate_high"]]).all(axis=None)
    assert results.rates["bound"].isna().all()
    assert results.rates["no_bound_because"].str.contains("for one state").all()


def test_the_theorem_says_nothing_of_an_observed_function():
    settings = {"measure": truncated(1), "methods": {"DC": DC_THEORY}}
    for observe, has_a_bound in (("u", True), ("u^2", False)):
        plan = system({"u": {"jump": "z"}}, observe=observe, **settings).plan.methods[0]
        assert np.isfinite(theorem.bound(plan, 2).rate) == has_a_bound


def test_each_state_is_examined_on_its_own_range():
    sde = system(HESTON).plan.study.sde
    assert regularity.is_lipschitz(sde, ((-50, 200), (0.02, 0.05)))
    assert not regularity.is_lipschitz(sde, ((50, 200), (0.001, 0.05)))
    assert regularity.is_lipschitz_between(sde, ((50, 200), (0.001, 0.05)))


def test_the_matrix_functions_agree_with_scipy_in_any_units():
    stack = 3 * np.random.default_rng(SEED).normal(size=(20, 4, 4))
    units = np.array([1e-60, 1, 1e3, 1e60])
    change = units[:, None] / units
    radius = np.abs(matrices.eigenvalues(stack)).max()
    exact = expm(stack)
    gaps = matrices.exponential(stack * change, radius) / change - exact
    assert np.abs(gaps).max() < 1e-6 * np.abs(exact).max()

    wide = np.concatenate([stack, stack[::-1]], axis=-1)
    square = matrices.triangular_root(1e200 * wide) / 1e200
    assert np.allclose(square @ square.swapaxes(1, 2), wide @ wide.swapaxes(1, 2))


def test_the_picture_of_jumps_shows_the_first_driver():
    drivers = {"J": truncated(1), "K": {"type": "density", "density": 1, "support": [1, 3]}}
    sizes = jump_picture(system({"a": {"jump": {"J": "z", "K": "z"}}}, drivers=drivers).plan).sizes
    assert len(sizes)
    assert np.abs(sizes).max() <= 1
