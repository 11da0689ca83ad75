"""Which moments exist, against the known tails and explosion times."""

import math

import numpy as np
import pytest
from diagnosed import codes_of
from scipy.integrate import solve_ivp
from scipy.special import ndtr
from support import SCORE, case, has_caveat, seeded_estimate, seeded_normals, truncated

import levysim
from levysim.diagnostics.moments import Cause, why_moment_is_infinite, why_no_standard_error
from levysim.messages import Code
from levysim.report import simulations
from levysim.report.document import markdown

STABLE = {"type": "stable", "alpha": 1.5}


def causes(sde, quantity, order, **more):
    study = levysim.build({"sde": sde, "quantities": {"q": quantity}, **more}).settings
    return {lack.cause for lack in why_moment_is_infinite(study.sde, study.quantities[0], order)}


def test_a_state_and_the_same_quantity_get_one_answer():
    simulated = levysim.simulate(case("equations/state-and-quantity"))
    ((method, of_states),) = simulated.record["state_caveats"].items()
    assert of_states["x"]["mean"] == simulated.record["quantity_caveats"][method]["q"] == "absent"
    assert f"| q | {method} | none |" in markdown(simulations.blocks(simulated))
    assert Code.ABSENT_MEAN_OF_A_QUANTITY in codes_of(simulated)


@pytest.mark.parametrize(
    ("drift", "quantity", "critical_order"),
    [
        ("-x", "x", 1.5),
        ("-x", "x^2", 0.75),
        ("-x", "sqrt(abs(x))", 3),
        # Under a drift -x^b, the stationary law has the tail index alpha + b - 1.
        ("x - x^3", "x", 3.5),
        ("x - x^3", "at(0.5, x)^2", 1.75),
        ("-x^5", "x", 5.5),
        ("x - x^3", "sup(x)", 1.5),
        # On the way back from y, the integral of x^4 gains y² / 2.
        ("-x^3", "integral(x^4)", 0.75),
    ],
)
def test_large_jumps_leave_the_moments_below_the_tail_index(drift, quantity, critical_order):
    sde = {"drift": drift}
    assert not causes(sde, quantity, 0.95 * critical_order, measure=STABLE)
    assert causes(sde, quantity, 1.05 * critical_order, measure=STABLE) == {Cause.LARGE_JUMPS}


def test_an_extreme_feels_only_the_jumps_towards_it():
    falls = STABLE | {"c": {"plus": 0, "minus": 1}}
    assert not causes({}, "sup(x)", 4, measure=falls)
    assert causes({}, "inf(x)", 2, measure=falls)
    assert causes({}, "sup(sup(x) - x)", 2, measure=falls)


@pytest.mark.parametrize("measure", [STABLE, {"type": "lognormal", "rate": 1, "mu": 0, "sigma": 1}])
def test_an_exponential_that_overflows_far_out_has_no_mean(measure):
    assert causes({}, "exp(x)", 1, measure=measure)
    assert not causes({}, "exp(x) / (1 + exp(x))", 4, measure=measure)


def test_jumps_after_the_last_date_do_not_count():
    sde = {"jump": "z * (t > 0.5)"}
    assert not causes(sde, "at(0.4, x)", 2, measure=STABLE)
    assert causes(sde, "at(0.6, x)", 2, measure=STABLE)


def test_jumps_that_begin_away_from_the_start_count():
    assert causes({"drift": 5, "jump": "(x > 2) * z"}, "x", 2, measure=STABLE)


@pytest.mark.parametrize(("quantity", "critical_order"), [("x", 4), ("x^2", 2), ("x^4", 1)])
def test_early_jumps_take_moments_from_quantities_too(quantity, critical_order):
    sde = {"jump": "t^(-0.25) * z"}
    assert not causes(sde, quantity, 0.95 * critical_order, measure=truncated(1.2))
    assert causes(sde, quantity, critical_order, measure=truncated(1.2)) == {Cause.EARLY_JUMPS}


def heston(horizon, rho, kappa=1.0, price=None):
    states = {
        "S": price or {"drift": "0.03 * S", "diffusion": "sqrt(v) * S", "x0": 100},
        "v": {"drift": f"{kappa} * (0.04 - v)", "diffusion": "sqrt(v)", "x0": 0.04},
    }
    states["v"]["bounds"] = [0, "inf"]
    return {"states": states, "correlation": {"S v": rho}, "T": horizon}


def blow_up(constant, linear, quadratic):
    """Return the Riccati equation's blow-up time, by numerical integration."""

    def slope(_, angle):  # of the arctangent
        sine, cosine = math.sin(angle[0]), math.cos(angle[0])
        return [constant * cosine**2 + linear * sine * cosine + quadratic * sine**2]

    solved = solve_ivp(slope, (0, 100), [0], events=lambda _, y: y[0] - math.pi / 2, rtol=1e-8)
    return solved.t_events[0][0]


LOG_PRICE = {"drift": "-v / 2", "diffusion": "sqrt(v)"}


@pytest.mark.parametrize(
    ("quantity", "price", "power", "rho", "kappa"),
    [
        ("S", None, 2, 0.5, 1),
        ("max(S - 120, 0)", None, 2, 0.9, 0.1),
        ("mean(S)", None, 2, 0, 1),
        ("S^2", None, 4, -0.3, 1),
        ("1 / S", None, -2, -0.7, 1),
        ("max(exp(S) - 1, 0)", LOG_PRICE, 2, 0.5, 1),
    ],
)
def test_a_variance_explodes_in_hestons_model_at_the_known_time(quantity, price, power, rho, kappa):
    time = blow_up(power * (power - 1) / 2, rho * power - kappa, 1 / 2)
    assert not causes(heston(0.98 * time, rho, kappa, price), quantity, 2)
    assert causes(heston(1.02 * time, rho, kappa, price), quantity, 2) == {Cause.EXPLOSION}


def test_a_variance_explodes_under_a_gaussian_volatility_at_the_known_time():
    states = {"S": {"diffusion": "s * S", "x0": 1}, "s": {"drift": "0.1 - 0.5 * s", "diffusion": 1}}
    time = blow_up(1, -1, 2)
    assert not causes({"states": states, "T": 0.98 * time}, "S", 2)
    assert causes({"states": states, "T": 1.02 * time}, "S", 2)


@pytest.mark.parametrize(("rho", "has_variance"), [(-0.75, True), (-0.65, False), (0.3, False)])
def test_a_lognormal_volatility_needs_a_correlation_below_minus_the_root_of_a_half(
    rho, has_variance
):
    states = {"S": {"diffusion": "s * S", "x0": 1}, "s": {"diffusion": "0.3 * s", "x0": 0.2}}
    sde = {"states": states, "correlation": {"S s": rho}}
    assert bool(causes(sde, "S", 2)) != has_variance
    assert not causes(sde, "S", 1)


def lognormal_volatility(nu):
    states = {"S": {"diffusion": "s * S", "x0": 1}, "s": {"diffusion": f"{nu} * s", "x0": 0.2}}
    return {"states": states}


def test_a_call_is_estimated_where_the_explosion_of_its_variance_is_remote():
    """Given the volatility's path, the call has the price of Black and Scholes."""
    nu, steps = 0.3, 100
    log_steps = nu * seeded_normals(20_000, steps) / math.sqrt(steps) - nu**2 / (2 * steps)
    middles = np.cumsum(log_steps, axis=1) - log_steps / 2
    prices = 2 * ndtr(0.2 * np.sqrt(np.exp(2 * middles).mean(axis=1)) / 2) - 1
    model = {"sde": lognormal_volatility(nu), "quantities": {"q": "max(S - 1, 0)"}}
    (row,) = seeded_estimate("1%", **model).estimates.itertuples()
    se = math.hypot(row.se, prices.std() / math.sqrt(len(prices)))
    assert row.converged and abs(row.value - prices.mean()) < SCORE * se + row.bias


@pytest.mark.parametrize(("nu", "quantity"), [(1.5, "max(S - 1, 0)"), (0.3, "S^2")])
def test_no_standard_error_is_left_by_a_near_explosion_or_one_of_the_mean(nu, quantity):
    study = levysim.build({"sde": lognormal_volatility(nu), "quantities": {"q": quantity}}).settings
    assert why_no_standard_error(study.sde, study.quantities[0])


VASICEK = {"drift": "0.1 * (0.03 - r)", "diffusion": 0.02, "x0": 0.03}
DOTHAN = {"diffusion": "0.3 * r", "x0": 0.03}
DISCOUNT = {"drift": "-r * D", "x0": 1}
SHARE = {"drift": "r * S", "diffusion": "0.2 * S", "x0": 100}


@pytest.mark.parametrize(
    ("sde", "quantity"),
    [
        (heston(30, 0.5), "max(100 - S, 0)"),
        (heston(30, 0.5), "log(S)^2 + v"),
        (heston(30, 0.5), "S * (sup(S) < 150)"),
        (heston(30, 0.5), "at(0.5, S)"),
        (heston(30, 0.5), "inf(S)"),
        (heston(30, 0.5, price=LOG_PRICE), "S^4"),
        (heston(30, 0.5, price={"diffusion": "sqrt(min(v, 1)) * S", "x0": 1}), "S"),
        (heston(30, 0.5, price={"diffusion": "sqrt(v * abs(S))", "x0": 1}), "S"),
        (heston(30, -0.9), "S"),
        ({"states": {"D": DISCOUNT, "r": VASICEK}, "T": 30}, "D"),
        ({"states": {"D": DISCOUNT, "r": DOTHAN}}, "D"),
        ({"states": {"D": DISCOUNT, "r": {"diffusion": "sqrt(abs(r))", "x0": 1}}, "T": 30}, "D"),
        ({"states": {"D": DISCOUNT, "S": SHARE, "r": DOTHAN}}, "D * max(S - 100, 0)"),
        ({"states": {"S": SHARE, "r": DOTHAN}}, "exp(-integral(r)) * S"),
    ],
)
def test_no_explosion_is_found_where_the_variance_is_finite(sde, quantity):
    assert not causes(sde, quantity, 2)


def test_every_command_tells_of_an_explosion():
    model = {"sde": heston(3, 0.5), "quantities": {"q": "S"}, "monte_carlo": {"paths": 200}}
    estimated = levysim.estimate(model, "5%")
    assert not estimated.converged
    assert Code.NO_VARIANCE in codes_of(estimated)

    model["grids"] = {"benchmark": 7, "coarse": [4]}
    (of_states,) = levysim.simulate(model).record["state_caveats"].values()
    assert of_states["S"] == {"mean": "heavy-tail", "variance": "absent"}

    results = levysim.run(model | {"p": 1})
    assert all(has_caveat(results.errors, "heavy-tail"))
    assert Code.MOMENT_EXPLOSION in codes_of(results)
