"""The Milstein step, against closed forms."""

import numpy as np
import pytest
from diagnosed import codes_of
from support import AR, ENGINES, GBM, MERTON, SCORE, SEED, solve, study, truncated

import levysim
from levysim.messages import Code

STEPS = {"Euler": {"step": "euler"}, "Milstein": {"step": "milstein"}}


def compared(sde, paths=4000, engine="numba", **more):
    config = {
        "sde": sde,
        "methods": STEPS,
        "grids": {"benchmark": 10, "coarse": [3, 4, 5, 6]},
        "error": "terminal",
        "monte_carlo": {"paths": paths, "seed": SEED},
    }
    return levysim.run(levysim.build(config | more), engine=engine)


def test_its_error_on_geometric_brownian_motion_equals_the_closed_form():
    """A Milstein step has the first three chaoses of the exact one, as a finer grid has."""
    sigma = 0.4

    def second_moment(steps):
        variance = sigma**2 / steps
        return (1 + variance + variance**2 / 2) ** steps

    errors = compared({"diffusion": f"{sigma} * x", "x0": 1}).errors.query("method == 'Milstein'")
    expected = np.sqrt(second_moment(2**10) - second_moment(errors["n"]))
    assert (abs(errors["error"] - expected) < SCORE * errors["se"]).all()


@pytest.mark.parametrize(
    "model",
    [{"sde": GBM}, {"sde": GBM | {"jump": "x * (exp(z) - 1)"}, "measure": MERTON}],
    ids=["geometric", "merton"],
)
def test_it_has_the_strong_order_one_where_euler_has_a_half(model):
    results = compared(p=1, grids={"benchmark": 13, "coarse": [6, 7, 8]}, paths=1500, **model)
    rates = results.rates.set_index("method")
    for method, order in [("Euler", 0.5), ("Milstein", 1.0)]:
        assert rates.loc[method, "rate_low"] - SCORE * rates.loc[method, "se"] < order
        assert rates.loc[method, "rate_high"] + SCORE * rates.loc[method, "se"] > order
    assert rates.loc["Milstein", "rate_low"] > rates.loc["Euler", "rate_high"] + 0.25
    assert not codes_of(results) & {Code.MILSTEIN_UNDER_SUP, Code.MILSTEIN_WITHOUT_AREAS}


@pytest.mark.parametrize("engine", ENGINES)
def test_one_step_of_a_system_with_a_motion_and_small_jumps(engine):
    """The states b and w are the two noises themselves. No jump is large."""
    states = {
        "x": {"x0": 0.7, "diffusion": {"B": "sin(x) * y"}, "jump": "x^2 * z"},
        "y": {"x0": 1.3, "diffusion": {"B": "x"}},
        "b": {"diffusion": {"B": 1}},
        "w": {"jump": "z"},
    }
    one_step = study(
        sde={"states": states},
        measure=truncated(1.0),
        methods={"M": AR | {"eps": 2, "step": "milstein"}},
        benchmark=0,
        coarse=(),
    )
    end_x, end_y, b, w = (each[0, 0] for each in solve(one_step, engine).states.values())
    x, y, variance = 0.7, 1.3, 2.0
    move_x = np.sin(x) * y * b + x**2 * w
    move_y = x * b
    in_b = np.cos(x) * y * (move_x * b - np.sin(x) * y) + np.sin(x) * (move_y * b - x)
    in_w = 2 * x * (move_x * w - x**2 * variance)
    np.testing.assert_allclose(end_x, x + move_x + (in_b + in_w) / 2, rtol=1e-9)
    np.testing.assert_allclose(end_y, y + move_y + (move_x * b - np.sin(x) * y) / 2, rtol=1e-9)


@pytest.mark.parametrize(
    ("jump", "measure"),
    [("atan(x * z)", {}), ("z", {"intensity": "x^2"})],
    ids=["tied to z", "intensity"],
)
def test_small_jumps_that_act_like_x_dw_get_its_term(jump, measure):
    def end(step):
        settings = study(
            sde={"jump": jump, "x0": 1},
            measure=truncated(1.0, c=20, radius=1e-3) | measure,
            methods={"M": AR | {"eps": 1, "step": step}},
            benchmark=0,
            coarse=(),
        )
        return solve(settings, "numpy").states["x"][0, 0]

    w = end("euler") - 1
    np.testing.assert_allclose(end("milstein") - 1 - w, (w**2 - 0.04) / 2, atol=1e-6)


@pytest.mark.parametrize("coupling", ["transport", "independent"])
def test_a_coarse_grid_keeps_its_mean_under_each_coupling(coupling):
    method = {"cutting": "dynamic", "eps": 0.1, "h": "balanced", "coupling": coupling}
    settings = study(
        sde={"jump": "x * z", "x0": 1},
        measure=truncated(1.5, radius=0.1),
        methods={"M": method | {"step": "milstein"}},
        benchmark=4,
        coarse=(1,),
        paths=20_000,
    )
    ends = solve(settings, "numpy").states["x"][0, 1]
    assert abs(ends.mean() - 1) < SCORE * ends.std() / np.sqrt(len(ends))


def warnings_of(sde, **more):
    small = {"grids": {"benchmark": 5, "coarse": [2]}, "engine": "numpy", "paths": 20}
    return codes_of(compared(sde, **small, **more))


def test_it_says_when_the_order_is_lost():
    assert Code.MILSTEIN_UNDER_SUP in warnings_of(GBM, error="sup")
    assert Code.MILSTEIN_WITHOUT_AREAS in warnings_of({"diffusion": {"A": "x", "B": 1}})
    assert Code.MILSTEIN_WITHOUT_AREAS not in warnings_of(
        {"diffusion": {"A": "x", "B": "2 * x"}, "x0": 1}
    )
    with_small_jumps = {"sde": GBM | {"jump": "z"}, "measure": truncated(1.5)}
    assert Code.MILSTEIN_WITHOUT_AREAS in warnings_of(**with_small_jumps)
    assert Code.MILSTEIN_WITHOUT_AREAS not in warnings_of(GBM | {"jump": "z"}, measure=MERTON)


def test_a_shared_benchmark_takes_the_step_of_higher_order():
    plan = study(sde=GBM, measure=None, methods=STEPS, reference="shared").plan
    assert {method.scheme.benchmark.step for method in plan.methods} == {"milstein"}
