"""The answers of `make truths`, against closed forms and against the text of their configs."""

import functools
import hashlib
import math

import numpy as np
import problems
import pytest
from problems import laws, nonlinear, rare, resets, time_scales, transformations
from problems.draws import Draw
from problems.interval import Diffusion
from problems.laws import Answer, Settled
from scipy import integrate, linalg, stats
from support import SEED

import levysim

# No tolerance is below 1/1,000 of a deviation, so this is at most a fiftieth of one.
ACCURACY = 2e-5
FUNCTIONS = {"exp": np.exp, "sin": np.sin, "tanh": np.tanh, "sqrt": np.sqrt}
FUNCTIONS |= {"max": np.maximum, "min": np.minimum, "uniform": lambda *ends: ends}


@functools.cache
def compiled(text):
    return compile(str(text).replace("^", "**"), "config", "eval")


def value(text, **variables):
    return eval(compiled(text), FUNCTIONS | variables)


def questions(family, count=12):
    return [family(Draw(SEED, number)) for number in range(count)]


def brownian(speed, noise, low, high):
    return Diffusion(lambda x: speed + 0 * x, lambda x: noise + 0 * x, low, high)


def as_written(sde, low, high):
    def coefficient(key):
        return lambda x: value(sde[key], x=x) + 0 * x

    return Diffusion(coefficient("drift"), coefficient("diffusion"), low, high)


@pytest.fixture
def ask_for_the_square(monkeypatch):
    monkeypatch.setattr(laws, "any_payoff", lambda _, law: law.answer("x^2", np.square))


def test_the_exit_of_a_geometric_brownian_motion():
    diffusion = Diffusion(lambda x: 0.3 * x, lambda x: 0.5 * x, 1, 4)
    speed = 0.3 - 0.5**2 / 2
    power = -2 * speed / 0.5**2
    upper = (2**power - 1) / (4**power - 1)
    assert diffusion.upper_exit(2) == pytest.approx(upper, rel=1e-8)
    assert diffusion.exit_time(2)[0] == pytest.approx((2 * upper - 1) * math.log(2) / speed)
    assert brownian(0, 1, -1, 1).exit_time(0) == pytest.approx((1, math.sqrt(2 / 3)))


def test_a_stationary_law_with_a_varying_noise():
    law = Diffusion(lambda x: -x, lambda x: x, 1, 3).stationary_law()  # the density is c / x^4
    assert law.masses @ law.points == pytest.approx((1 - 3**-2) / 2 / ((1 - 3**-3) / 3))


@pytest.mark.parametrize("absorbs", [True, False])
def test_the_relaxation_time_between_two_ends(absorbs):
    gap = (3 * math.pi / 2) ** 2 / 2 + 1 / (2 * 3**2)
    assert brownian(1, 3, 0, 2).relaxation_time(absorbs) == pytest.approx(1 / gap, rel=ACCURACY)


def test_kolmogorovs_equation_gives_known_laws():
    def assert_distribution(law, distribution):
        edges = (law.points[1:] + law.points[:-1]) / 2
        assert np.abs(np.cumsum(law.masses)[:-1] - distribution(edges)).max() < ACCURACY

    # sinh of a Brownian motion
    curved = Diffusion(lambda x: x / 2, lambda x: np.sqrt(1 + x**2), -30, 30)
    normal = stats.norm(math.asinh(0.7), math.sqrt(0.4))
    assert_distribution(curved.law(0.7, 0.4, False), lambda y: normal.cdf(np.arcsinh(y)))
    # The drift crosses many deviations, as it does in the hardest problems.
    assert_distribution(brownian(3, 1, -5, 18).law(0, 2, True), stats.norm(6, 2**0.5).cdf)
    falling, free, image = brownian(-1, 1, 0, 9), stats.norm(0.3), stats.norm(-2.3)
    assert_distribution(falling.law(1.3, 1, True), lambda y: free.cdf(y) + image.sf(y) * np.e**2.6)
    assert_distribution(
        falling.law(1.3, 1, False), lambda y: free.cdf(y) - np.exp(-2 * y) * free.cdf(-y)
    )


def test_exits_and_escapes_are_settled_by_their_horizon():
    for model, answer in questions(nonlinear.scale_function):
        sde = model["sde"]
        if answer.settled is Settled.PATHS_END:
            width = float(sde["stop"].split()[-1])
            masses = as_written(sde, 0, width).law(sde["x0"], sde["T"], True).masses
            assert masses[1:-1].sum() < ACCURACY
            found = as_written(sde, 0, width).exit_time(sde["x0"])[0]
            found = found if answer.quantity == "t" else masses[-1]
        else:
            far = 12 * value(sde["diffusion"], x=99.0) ** 2 / value(sde["drift"], x=99.0)
            found = as_written(sde, 0, far).law(sde["x0"], sde["T"], True).masses[0]
        assert found == pytest.approx(answer.mean, abs=ACCURACY * answer.std)


def test_stationary_laws_are_reached_by_their_horizon(ask_for_the_square):
    for model, answer in questions(nonlinear.stationary):
        sde = model["sde"]
        far = -12 * value(sde["diffusion"], x=99.0) ** 2 / value(sde["drift"], x=99.0)
        high = 2 * far if sde["reflect"][1] == "inf" else sde["reflect"][1]
        law = as_written(sde, 0, high).law(sde["x0"], sde["T"], False)
        assert law.masses @ law.points**2 == pytest.approx(answer.mean, abs=ACCURACY * answer.std)


def test_pulses_solve_their_moment_equations(ask_for_the_square):
    for model, answer in questions(time_scales.pulse):
        sde = model["sde"]
        drift = model["measure"]["intensity"] if "measure" in model else sde["drift"]

        noise = sde.get("diffusion", 0)

        def slopes(t, moments, drift=drift, noise=noise):
            pull = value(drift, t=t, x=0) - value(drift, t=t, x=1)
            return value(drift, t=t, x=moments[0]), value(noise, t=t) ** 2 - 2 * pull * moments[1]

        accuracy = {"rtol": 1e-9, "atol": 1e-11, "max_step": sde["T"] / 1000}
        mean, variance = integrate.solve_ivp(slopes, (0, sde["T"]), [0, 0], **accuracy).y[:, -1]
        known = {"x": mean, "x < 1": math.exp(-mean), "x^2": mean**2 + variance}
        assert answer.mean == pytest.approx(known[answer.quantity], rel=1e-6)


def test_decays_take_the_integral_of_their_slowness():
    for model, answer in questions(time_scales.decay, 30):
        sde = model["sde"]
        x = np.geomspace(float(sde["stop"].split()[-1]), np.max(value(sde["x0"])), 10**5)
        # Under a noise that is proportional to x, this is x times the speed of log x.
        speed = value(sde["diffusion"], x=x) ** 2 / (2 * x) - value(sde["drift"], x=x)
        times = integrate.cumulative_trapezoid(1 / speed, x, initial=0)
        starts = np.linspace(np.min(value(sde["x0"])), x[-1], 10**6)
        assert answer.mean == pytest.approx(np.interp(starts, x, times).mean(), rel=1e-6)
        assert sde["T"] > times[-1] + 8 * (answer.std if sde["diffusion"] else 0)


def test_restarts_solve_their_moment_equations(ask_for_the_square):
    for model, answer in questions(resets._restart):
        sde, rate = model["sde"], model["measure"]["rate"]
        speed, point = value(sde["drift"], x=0), value(sde["jump"], x=0)
        pull = speed - value(sde["drift"], x=1)
        generator = [
            [0, 0, 0],
            [speed + rate * point, -pull - rate, 0],
            [sde["diffusion"] ** 2 + rate * point**2, 2 * speed, -2 * pull - rate],
        ]
        moments = linalg.expm(sde["T"] * np.array(generator)) @ sde["x0"] ** np.arange(3)
        assert answer.mean == pytest.approx(moments[2], abs=ACCURACY * answer.std)


def test_rare_kinks_cost_their_integral_over_the_normal_law():
    scores = np.linspace(0, 8, 40_001)
    density = stats.norm.pdf(scores)
    for model, answer in questions(rare.kink):
        sde = model["sde"]
        x, y = sde["states"].values()

        def mean(text, t, x=x):
            pull = -value(x["drift"], x=1)
            spread = x["diffusion"] * math.sqrt(-math.expm1(-2 * pull * t) / (2 * pull))
            return np.trapezoid(value(text, x=spread * scores, y=0) * density, scores)

        times = np.linspace(0, sde["T"], 101)
        if "events" in sde:
            cost = mean(sde["events"][0]["set"]["y"], sde["events"][0]["at"])
        else:
            text = y.get("drift") or "{rate} * {intensity} * ".format(**model["measure"])
            text += str(y.get("jump", ""))
            cost = integrate.simpson([mean(text, t) for t in times], x=times)
        assert answer.mean == pytest.approx(1 + cost, abs=ACCURACY * answer.std)


def test_products_of_rare_jumps_have_their_mean():
    random, paths = np.random.default_rng(SEED), 2 * 10**6
    for model, answer in questions(rare.product, 6):
        states = {}
        for name, measure in model["drivers"].items():
            counts = random.poisson(measure["rate"] * model["sde"]["T"], paths)
            sums = random.gamma(counts, measure["mean"]) if "mean" in measure else counts
            states[name.lower()] = sums
        found = value(answer.quantity, **states).mean()
        assert found == pytest.approx(answer.mean, abs=4 * answer.std / math.sqrt(paths))


def simulated(model, answer, paths):
    config = model | {"quantities": {"q": answer.quantity}, "grids": {"benchmark": 6}}
    config["monte_carlo"] = {"paths": paths, "seed": SEED}
    [quantities] = levysim.simulate(config, engine="numpy", workers=1).quantities.values()
    return quantities["q"]


@pytest.mark.parametrize("family", problems.FAMILIES)
def test_other_units_give_the_same_paths(family):
    draw = Draw(SEED, 0)
    question = problems.question(draw, family)
    if question[1].keys:
        pytest.skip("derivatives and families of quantities are not transformed")
    changed = transformations.other_units(draw, *question)
    assert changed[0] != question[0]
    scale = question[1].std + abs(question[1].mean)
    assert simulated(*changed, 16) == pytest.approx(simulated(*question, 16), abs=1e-4 * scale)


def test_a_copy_shares_no_noise():
    state = {"drift": "-a", "diffusion": {"W": 1}, "jump": {"J": "z"}}
    measure = {"type": "poisson", "rate": 1, "intensity": "a^2"}
    sde = {"states": {"a": state}, "correlation": {"W V": 0.5}}
    model = {"sde": sde, "drivers": {"J": measure}}
    both, answer = transformations.independent_copy(None, model, Answer("sup(a)", 3, 4))
    copy = {"drift": "-a_2", "diffusion": {"W_2": 1}, "jump": {"J_2": "z"}}
    assert both["sde"]["states"] == {"a": state, "a_2": copy}
    assert both["sde"]["correlation"] == {"W V": 0.5, "W_2 V_2": 0.5}
    assert both["drivers"] == {"J": measure, "J_2": measure | {"intensity": "a_2^2"}}
    assert answer[:3] == ("(sup(a)) * (sup(a_2))", 9, pytest.approx(math.sqrt(25**2 - 9**2)))


@pytest.mark.parametrize("quantity", ["t", "t < T", "x >= 2", "x <= 0 or x >= 2"])
def test_a_stop_and_its_first_passage_agree(quantity):
    sde = {"drift": 1, "x0": "uniform(-0.5, 2.5)", "stop": "x <= 0 or x >= 2", "T": 3}
    question = {"sde": sde}, Answer(quantity, 1, 1, Settled.PATHS_END)
    changed = transformations.stop_as_first(None, *question)
    assert "stop" not in changed[0]["sde"]
    assert simulated(*changed, 64) == pytest.approx(simulated(*question, 64), abs=3 / 2**6)


def test_a_transformation_is_left_out_where_it_would_change_the_answer():
    stopped = {"sde": {"diffusion": 1, "stop": "x <= -1", "T": 1}}
    for name in ("longer_horizon", "stop_as_first", "independent_copy"):
        assert getattr(transformations, name)(Draw(SEED, 0), stopped, Answer("x^2", 1, 1)) is None


def test_the_textbook_problems_stay_as_they_are():
    """Times are compared between versions on them. The last digits of a truth vary by machine."""
    drawn = [problems.problem(1, number, is_textbook=True) for number in range(24)]
    texts = [f"{p.config['sde']} {p.config['tolerance']} {p.config['monte_carlo']}" for p in drawn]
    assert hashlib.sha256("".join(texts).encode()).hexdigest()[:16] == "8f9ec9b947a23678"
