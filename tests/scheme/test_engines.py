"""Both engines against a plain scalar loop, against each other, and across chunks."""

import math
import threading

import numpy as np
import pytest
from scalar_loop import Problem, Side
from support import (
    AR,
    DC,
    DC_THEORY,
    ENGINES,
    GAMMA,
    KOU,
    LOPSIDED,
    MERTON,
    SEED,
    TEMPERED,
    grid_paths,
    solve,
    study,
    truncated,
)

import levysim
from levysim.scheme.engine import Monitor, StoppedError

GENERAL_SDE = {
    "drift": "t - x^3 / 4",
    "diffusion": "0.3 * sqrt(1 + x^2) * cos(t)",
    "jump": "t^(-0.2) * z / (1 + x^2)",
    "x0": 0.4,
    "T": 0.7,
}
PAPER = (lambda t, x: math.sin(x), lambda t, x: 0, lambda t: 1, math.cos, 0.0, 1.0)
GENERAL = (
    lambda t, x: t - x**3 / 4,
    lambda t, x: 0.3 * math.sqrt(1 + x * x) * math.cos(t),
    lambda t: t**-0.2,
    lambda x: 1 / (1 + x * x),
    0.4,
    0.7,
)
AR_THEORY = {"cutting": "fixed", "eps": "theory"}
CUTTINGS = {
    "AR": (AR, lambda k, side: side.tail(0.05), 0.0),
    "DC": (DC, lambda k, side: 1e-7**-0.2, 0.2),
    "AR theory": (AR_THEORY, lambda k, side: side.tail(2.0**-k), 0.0),
    "DC theory": (DC_THEORY, lambda k, side: 2.0**k, 0.1),
}
TREATMENTS = {"omit": {"small_jumps": "omit"}, "independent": {"coupling": "independent"}}


@pytest.mark.parametrize(
    ("general", "cutting", "treatment"),
    [
        *((False, cutting, how) for cutting in ("AR", "DC") for how in ("sum", "published")),
        *((True, cutting, how) for cutting in ("AR", "DC") for how in ("sum", "omit")),
        *((True, "DC theory", how) for how in TREATMENTS),
        (True, "AR theory", "omit"),
        pytest.param(True, "AR theory", "independent", marks=pytest.mark.slow),
    ],
)
def test_engines_match_a_scalar_loop(general, cutting, treatment):
    method, scale, decay = CUTTINGS[cutting]
    sides = (
        [Side(1, 1.3, 1, 0.8), Side(-1, 0.6, 0.4, 1.5)]
        if general
        else [Side(1, 1.5), Side(-1, 1.5)]
    )
    problem = Problem(*(GENERAL if general else PAPER), sides, scale, decay, treatment)
    tested = study(
        benchmark=5,
        coarse=[1, 3, 4],
        paths=3,
        methods={"M": method | TREATMENTS.get(treatment, {})},
        protocol="published" if treatment == "published" else "coupled",
        **({"sde": GENERAL_SDE, "measure": LOPSIDED} if general else {}),
    )
    errors, terminal, crowded = zip(
        *(problem.solve(tested.settings.ks, SEED, i) for i in range(3)), strict=True
    )
    assert max(crowded) >= 3
    for engine in ENGINES:
        solution = solve(tested, engine)
        np.testing.assert_allclose(solution.errors[0].T, errors, rtol=0, atol=1e-9)
        np.testing.assert_allclose(solution.terminal[0], terminal, rtol=0, atol=1e-9)


THEORY_METHODS = {"T": DC_THEORY, "O": DC_THEORY | TREATMENTS["omit"], "A": AR_THEORY}
CASES = {
    "several windows": {"benchmark": 12, "coarse": [0, 11], "methods": {"DC": DC}},
    "transport": {"sde": GENERAL_SDE, "measure": TEMPERED, "methods": THEORY_METHODS},
    "transport, many blocks": {
        "sde": {},
        "methods": {"T": DC_THEORY},
        "benchmark": 7,
        "coarse": [3, 6],
    },
    "gamma": {"measure": GAMMA, "methods": THEORY_METHODS},
    "finite": {"measure": KOU, "methods": THEORY_METHODS | {"DC": DC}},
    "finite, published": {
        "measure": MERTON,
        "protocol": "published",
        "sde": {"diffusion": "x", "x0": 1},
    },
    "stable": {"measure": {"type": "stable", "alpha": 1.4}, "error": "terminal"},
    "no jumps": {"measure": truncated(1, c=0), "sde": {"diffusion": "1 + t", "drift": "-x"}},
    "quadrature": {
        "sde": {"jump": "t^-0.2 * atan(x * z + t * z^2)", "diffusion": 0.2, "x0": 1},
        "measure": LOPSIDED,
        "methods": THEORY_METHODS | {"DC": DC | {"h": 1e-4}},
        "benchmark": 3,
        "coarse": [1, 2],
    },
    "quadrature, published": {
        "sde": {"jump": "sin(x + z) - sin(x)"},
        "measure": TEMPERED,
        "protocol": "published",
    },
    "tables in x, and states beyond them": {
        "sde": {"jump": "sin(x + z) - sin(x) + z * abs(x - 1.01)^0.5 / 9", "x0": "normal(0, 30)"},
        "measure": LOPSIDED,
        "methods": {"T": DC_THEORY | {"coupling": "transport"}, "A": AR},
    },
    "a quadrature without x": {
        "sde": {"jump": "cos(x) * sin(z + t * z^2)", "drift": "-x"},
        "measure": LOPSIDED,
        "times": [0.25, 0.3],
    },
    "shared reference": {
        "sde": GENERAL_SDE,
        "measure": LOPSIDED,
        "methods": {"A": AR, "D": DC | TREATMENTS["independent"], "O": THEORY_METHODS["O"]},
        "reference": {"cutting": "fixed", "eps": 0.03},
    },
    "shared reference, quadrature": {
        "sde": {"jump": "atan(x * z)", "x0": 1},
        "measure": KOU,
        "methods": {"A": AR | {"eps": 0.3}, "D": DC | {"h": 0.5}},
        "reference": "shared",
    },
    "dates, random start, taming": {
        "sde": GENERAL_SDE | {"jump": "x * z", "x0": "normal(0, 1) * uniform(1, 2)", "t0": -0.3},
        "methods": {"T": DC_THEORY | {"step": "tamed"}, "A": AR},
        "measure": LOPSIDED,
        "times": [-0.3, -0.29, 0.2, 0.2001, 0.7],
    },
    "implicit steps": {
        "sde": {"drift": "t * x - x^3 - gamma(2 + sin(x))", "jump": "cos(x) * z", "x0": 3},
        "methods": {"I": AR | {"eps": 0.3, "step": "implicit"}},
    },
    "atoms, raw jumps": {
        "sde": {"jump": "atan(x * z) + (z > 0.3) * z^2", "x0": 1, "compensate": "small"},
        "measure": [GAMMA, {"type": "points", "sizes": [0.2, -0.1, 3], "rates": [9, 30, 1]}],
        "methods": {"D": DC | {"h": 1e-5}},
        "times": 0.4,
    },
    "thinning": {
        "sde": {"jump": "if(z < x, 1, -0.1 * erf(x))", "x0": 1, "compensate": "none"},
        "measure": {"type": "density", "density": 1, "support": [0, 9]},
        "methods": {"A": AR | {"eps": 1e-30}},
        "times": 0.4,
    },
    "quantities": {
        "sde": GENERAL_SDE,
        "measure": LOPSIDED,
        "methods": {"A": AR, "T": DC_THEORY, "I": DC_THEORY | TREATMENTS["independent"]},
        "quantities": {
            "extremes": "sup(x) - inf(x - t) + sup(x^2, 3) * inf(x, 5)",
            "others": "integral(x * t) + mean(x, 4) + at(0.31, x) + min(first(x > 0.9), 1)",
        },
    },
    "library functions": {
        "sde": {
            "drift": "tanh(x) - asinh(x) + abs(x)^0.7 * sign(x)",
            "jump": "max(0.2, min(x, 1)) * expm1(z)",
        }
    },
}
QUICK_CASES = ("finite, published", "no jumps", "implicit steps", "thinning")


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=() if case in QUICK_CASES else pytest.mark.slow) for case in CASES],
)
def test_engines_agree_and_a_path_does_not_depend_on_the_others(case):
    tested = study(**{"paths": 140, "benchmark": 5, "coarse": [2, 4]} | CASES[case])
    compiled, plain = (solve(tested, engine) for engine in ENGINES)
    assert np.isfinite(compiled.errors).all()
    np.testing.assert_allclose(compiled.errors, plain.errors, rtol=0, atol=1e-9)
    np.testing.assert_allclose(compiled.terminal, plain.terminal, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(compiled.jumps, plain.jumps)
    for functional, values in compiled.accumulators.items():
        np.testing.assert_allclose(values, plain.accumulators[functional], rtol=0, atol=1e-7)
    for engine, whole, paths in (
        ("numba", compiled, range(20)),
        ("numba", compiled, [3, 131, 137]),
        ("numpy", plain, range(131, 138)),
    ):
        np.testing.assert_array_equal(solve(tested, engine, paths).errors, whole.errors[..., paths])


@pytest.mark.slow
def test_a_method_and_a_grid_do_not_depend_on_the_others():
    together = solve(study(methods={"AR": AR, "T": DC_THEORY}, coarse=[2, 4]))
    alone = solve(study(methods={"other name": DC_THEORY}, coarse=[2]))
    np.testing.assert_array_equal(alone.errors[0, 0], together.errors[1, 1])


@pytest.mark.parametrize("engine", ENGINES)
def test_additive_noise_agrees_at_shared_nodes(engine):
    sde = {"drift": 2, "diffusion": 0.5, "jump": "exp(t) * z"}
    errors = solve(study(sde=sde, measure=LOPSIDED, error="terminal"), engine).errors
    assert errors.max() < 1e-13


@pytest.mark.parametrize("engine", ENGINES)
def test_the_grid_ends_at_t_with_exactly_n_steps(engine):
    no_jumps = truncated(1, c=0)
    tested = study(sde={"drift": "x", "x0": 1, "T": 0.3}, measure=no_jumps, error="terminal")
    solution = solve(tested, engine)
    euler = np.array([(1 + 0.3 / 2**k) ** 2**k for k in tested.settings.ks])
    np.testing.assert_allclose(solution.terminal, euler[0], rtol=1e-14)
    np.testing.assert_allclose(solution.errors[0, :, 0], euler[0] - euler[1:], rtol=1e-10)
    assert levysim.simulate(tested, engine=engine).times[[0, -1]].tolist() == [0, 0.3]


def test_recorded_paths_end_at_the_terminal_values():
    tested = study()
    np.testing.assert_array_equal(grid_paths(tested, 1, 0)[-1], solve(tested).terminal[1])


@pytest.mark.slow
def test_jumps_crowded_into_the_first_step():
    tested = study(methods={"M": {"cutting": "dynamic", "eps": 0.97, "h": 0.05}}, paths=8)
    compiled, plain = (solve(tested, engine) for engine in ENGINES)
    assert compiled.jumps.min() > 1000
    np.testing.assert_allclose(compiled.errors, plain.errors, rtol=0, atol=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_engine_stops_inside_a_chunk(engine):
    running, monitor = study(benchmark=26).plan.solver(engine), Monitor()
    threading.Timer(0.2, monitor.stop).start()
    with pytest.raises(StoppedError):
        running.solve(1, range(256), monitor=monitor)
    assert monitor.paths_walked < 128
