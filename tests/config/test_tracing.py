"""Python functions in a config become the text of expressions, or are refused with a remedy."""

import functools
import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats
from scipy.special import gamma
from support import AR, config, seeded_normals

import levysim
from levysim.config.tracing import operations
from levysim.config.tracing.functions import Names, traced
from levysim.expressions.parser import parse

NAMES = Names(states=("x",), parameters=("r",), tables=("vol",))
SMALL = {"grids": {"benchmark": 3}, "monte_carlo": {"paths": 16}}
AWKWARD = [0.1 + 0.2, 1 / 3, -1e-300, 5e-324, 1e22, 2.0**53 + 2, np.float32(0.1), np.array(0.7)]

# Outer numbers, which a function must not use in place of the parameter r or the horizon T.
r = 0.05
T = 2.0
RATES = {"r": 0.05}
MARKET = SimpleNamespace(r=0.05, rates=RATES)


def reverting(t, x, speed=2, *, level):
    gap = level - x
    gap *= speed
    return gap


def depends_on_the_type(x):
    return x if isinstance(x, float) else 1.001 * x


def swallows_the_refusal(x):
    try:
        return math.sin(x) if x > 1e9 else 0
    except Exception:
        return 0


class Model:
    speed = np.int64(3)

    def drift(self, x):
        return -self.speed * x


TEXTS = [
    (lambda t, x: np.where(x > 0, -x, np.cos(t)), "if(x > 0, -x, cos(t))"),
    (lambda x, t: t - (x - 1) / (2 * t), "t - (x - 1) / (2 * t)"),
    (lambda x: (-x) ** 2 - x**-0.5 + (-2) ** x, "(-x)^2 - x^(-0.5) + (-2)^x"),
    (lambda t, x: x + (t + 1), "x + (t + 1)"),
    (lambda t, x: ~((x > 0) & (t <= 1) | (x < -1)), "(x <= 0 or t > 1) and x >= -1"),
    (lambda x: np.clip(x, 0, np.inf), "max(x, 0)"),
    (lambda x: (x > 0).astype(float) + (x > 1), "(x > 0) + (x > 1)"),
    (lambda _, x, /, k=np.float64(0.5): k * x, "0.5 * x"),  # noqa: B008
    (lambda: 2, "2"),
    (lambda x, r, vol: r * vol(x), "r * vol(x)"),
    (lambda x, mean, T: np.maximum(mean(x, 12) - T, 0), "max(mean(x, 12) - T, 0)"),
    (functools.partial(reverting, level=1), "(1 - x) * 2"),
    (functools.partial(lambda t, x: t * x, t=3), "3 * x"),
    (Model().drift, "-3 * x"),
    (lambda x: np.sin(x**5 * 1e3), "sin(x^5 * 1000)"),  # rounding decides its value
]
OF_T_AND_X = [
    lambda t, x: np.clip(x, -0.5, t),
    lambda t, x: x.clip(max=t),
    lambda t, x: np.select([x < 0, x < t], [t, 2], default=-x),
    lambda t, x: np.polyval([2, -1, 0.5], x),
    lambda t, x: np.ones_like(x) + np.zeros_like(x) + np.full_like(t, 0.3),
    lambda t, x: np.heaviside(x, 0) + 2 * np.heaviside(x, 1),
    lambda t, x: ~np.where(x > 0, t > 0, True) | (x > 0) * (t > 1),
    lambda t, x: ~np.maximum(x > 0, t > 0) | np.minimum(x > 1, t > 1),
    lambda t, x: 5 % -t + x // 0.25,
]
REFUSED = [
    (lambda x: x if x > 0 else 0, "np.where"),
    (lambda x: max(x, 0), "np.maximum"),
    (lambda x: 0 < x < 1, "&"),
    (lambda x: math.sin(x), "np.sin"),
    (lambda x: x > 0 & x < 1, "in brackets"),
    (lambda x: x ^ 2, r"Write \*\*"),
    (lambda x: (x > 0) + (x > 1), "to count them"),
    (lambda x: x.astype(int), "np.floor"),
    (lambda x: x[0], "each state an argument"),
    (lambda x: [x, x], "each state its own function"),
    (lambda x: np.max(x), r"sup\(x\)"),
    (lambda x: x.mean(), r"sup\(x\)"),
    (lambda x: np.interp(x, [0, 1], [0, 1]), "sde.tables"),
    (lambda x: special.j0(x), "j0"),
    (lambda x: np.sqrt(x, where=x > 0), "option"),
    (lambda x: stats.norm.pdf(x), "formula itself"),
    (lambda x: np.where(x > 0, x, np.nan), "finite"),
    (lambda x: 1j * x, "complex"),
    (lambda x: None, "return"),
    (lambda x: x + 1e-12 * np.random.default_rng().normal(), "call to call"),
    (lambda x: functools.reduce(lambda y, _: y * y, range(99), x), "limit"),
    (lambda x: {}["kappa"], "KeyError"),
    (lambda e: e, "argument e is not t, z or a state"),
    (lambda x, t=0: x * t, "Remove the default"),
    (lambda x, z: x * z, "may use only t, x"),
    (lambda *states: 1, "Wrap it"),
    (np.expm1, "Wrap it"),
    (abs, "Wrap it"),
    (depends_on_the_type, r"reads as 1.001 \* x"),
    (swallows_the_refusal, "np.where"),
]


def assert_same_values(function):
    """Also at whole numbers, where comparisons tie, which the product's own check leaves out."""
    x, t = np.concatenate([seeded_normals(2, 50), np.round(seeded_normals(2, 50))], axis=1)
    with np.errstate(all="ignore"):
        expected = function(t, x)
    values = parse(traced(function, NAMES), ("t", "x")).on_grid(t=t, x=x)
    is_defined = np.isfinite(expected)
    assert is_defined.sum() > 5
    np.testing.assert_allclose(values[is_defined], expected[is_defined], rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(("function", "text"), TEXTS, ids=[text for _, text in TEXTS])
def test_a_function_reads_as_one_would_type_it(function, text):
    assert traced(function, NAMES) == text


@pytest.mark.parametrize("function", OF_T_AND_X)
def test_numpys_functions_keep_their_values(function):
    assert_same_values(function)


@pytest.mark.parametrize("name", sorted(operations.UFUNCS))
def test_every_ufunc_keeps_its_values(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    if name.startswith("bitwise") or name == "invert":
        assert_same_values(lambda t, x: ufunc(*[x > 0, t >= 0][: ufunc.nin]))
    elif name in ("kv", "kn"):
        assert_same_values(lambda t, x: ufunc(2, x))
    else:
        assert_same_values(lambda t, x: ufunc(*[x, t][: ufunc.nin]))


@pytest.mark.parametrize("number", AWKWARD, ids=str)
def test_a_number_keeps_every_bit(number):
    assert parse(traced(lambda x: number * x, NAMES), ("x",))(x=1.0) == float(number)


@pytest.mark.parametrize(("function", "remedy"), REFUSED)
def test_a_refusal_names_the_key_and_the_remedy(function, remedy):
    with pytest.raises(levysim.InputError, match=rf"config: sde\.drift: .*{remedy}"):
        levysim.build({"sde": {"drift": function}, **SMALL})


def test_all_refusals_are_told_together_with_the_users_own_error():
    sde = {"states": {"S": {"jump": {"J": lambda z: math.exp(z)}}}}
    with pytest.raises(levysim.InputError) as refusal:
        levysim.build({"sde": sde}, {"sweep.sde.states.S.drift": [0, lambda S: 1 / 0]})
    assert "config: sde.states.S.jump.J: " in str(refusal.value)
    assert "overrides: sweep.sde.states.S.drift.1: " in str(refusal.value)
    assert isinstance(refusal.value.__cause__, ZeroDivisionError)


def test_a_function_may_stand_wherever_an_expression_does():
    def system(pick):
        price = {
            "drift": pick(lambda t, S, rate: rate(t) * S, "rate(t) * S"),
            "diffusion": {"W": pick(lambda S, v: np.sqrt(v) * S, "sqrt(v) * S")},
            "jump": {"J": pick(lambda z, S: S * np.expm1(z), "S * expm1(z)")},
            "x0": 1,
        }
        variance = {"diffusion": pick(lambda v, k: k * v, "k * v"), "x0": 1, "bounds": [0, 9]}
        driver = {
            "type": "density",
            "density": {"plus": pick(lambda z: np.exp(-3 * z), "exp(-3 * z)"), "minus": 0},
            "intensity": pick(lambda v: 1 + v, "1 + v"),
        }
        sde = {
            "states": {"S": price, "v": variance},
            "parameters": {"k": 0.2},
            "tables": {"rate": {"at": [0, 1], "values": [0, 1]}},
            "stop": pick(lambda S, v: ~(S < 3) | (v > 4), "S >= 3 or v > 4"),
            "events": [{"at": 0.5, "set": {"S": pick(lambda S: S / 2, "S / 2")}}],
        }
        quantities = {
            "high": pick(lambda S, sup: sup(S) > 2, "sup(S) > 2"),
            "time": {"value": pick(lambda t: t, "t"), "exact": 1},
        }
        whole = {"sde": sde, "drivers": {"J": driver}, "quantities": quantities, **SMALL}
        return levysim.build(whole, {"observe": pick(lambda S, v: S * v, "S * v")})

    of_functions = system(lambda function, _: function)
    assert of_functions.config == system(lambda _, text: text).config
    assert pickle.loads(pickle.dumps(of_functions)).config == of_functions.config


def test_an_override_replaces_a_function_before_it_is_traced():
    study = levysim.build({"sde": {"drift": math.sin}, **SMALL}, {"sde.drift": lambda x: -x})
    assert study.config["sde"]["drift"] == "-x"


@pytest.mark.slow
def test_a_sweep_of_functions_is_labelled_stored_and_resumed_as_text(tmp_path, no_figures):
    def swept(drifts):
        study = config(paths=16, methods={"AR": AR})
        sweep = {"sde.drift": drifts, "sde.parameters.k": [1]}
        return levysim.run(study, sweep=sweep, engine="numpy", out=tmp_path)

    first = swept([lambda x, k, a=a: a * np.maximum(x, k) for a in (-1, 2)])
    texts = ["-1 * max(x, k)", "2 * max(x, k)"]
    assert first.errors["sde.drift"].unique().tolist() == texts
    assert swept(texts).record["paths_simulated"] == 0


def growth(x, r=0.05):
    return r * x


def scaled(r, x):
    return r * x


def reads_the_global(x):
    return r * x


def closure_of(r):
    return lambda x: r * x


def has_its_own_r(x):
    r = 2
    return sum(r * x**power for power in range(2))


class Market:
    r = 0.05

    def drift(self, x):
        return self.helper(x)

    def helper(self, x):
        return self.r * x


FIXED = functools.partial(growth, r=0.1)
HIDING_R = [
    lambda x: r * x,
    closure_of(0.05),
    growth,
    FIXED,
    functools.partial(scaled, 0.05),
    lambda x: reads_the_global(x),
    lambda x: growth(x),
    lambda x, r: r + growth(x),
    lambda x: FIXED(x),
    lambda x: sum(r * x for _ in range(2)),
    lambda x: math.exp(r) * x,
    lambda x: RATES["r"] * x,
    lambda x: scaled(x=x, **RATES),
    lambda x: MARKET.r * x,
    lambda x: MARKET.rates["r"] * x,
    Market().drift,
]
HIDING_T = [lambda x: x / T, lambda x, T=1: x / T, functools.partial(lambda x, T: x / T, T=1)]
ORDINARY = [
    lambda x, r: r * x,
    lambda x, r, T: growth(x, r) / T,
    lambda x, r: scaled(r, x) + scaled(2, x) + growth(x, 3),
    lambda x, r: closure_of(r)(x) + closure_of(2)(x),
    lambda x, r: (r - MARKET.r) * x,
    lambda x, rate=0.1: rate * x,
    lambda x: np.ones((2, 2)).T[0, 0] * gamma(x),
    has_its_own_r,
]


def with_the_drift(function):
    return levysim.build({"sde": {"drift": function, "x0": 1, "parameters": {"r": r, "gamma": 1}}})


@pytest.mark.parametrize(
    ("function", "name"), [*((f, "r") for f in HIDING_R), *((f, "T") for f in HIDING_T)]
)
def test_a_function_that_hides_a_name_is_refused(function, name):
    with pytest.raises(
        levysim.InputError, match=rf"sde\.drift.*takes {name} = .*lambda x, {name}: \.\.\."
    ):
        with_the_drift(function)


@pytest.mark.parametrize("function", ORDINARY)
def test_an_ordinary_function_is_accepted(function):
    assert "x" in with_the_drift(function).config["sde"]["drift"]


def test_an_outer_number_is_a_constant_until_a_sweep_makes_it_a_parameter():
    model = {"sde": {"drift": lambda x: r * x, "x0": 100}, "quantities": {"forward": "x"}}
    assert levysim.build(model).config["sde"]["drift"] == "0.05 * x"
    with pytest.raises(levysim.InputError, match="lambda x, r: "):
        levysim.estimate(model, "1%", sweep={"sde.parameters.r": [0.05, 0.2]})
