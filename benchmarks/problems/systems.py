"""Linear systems dX = A X dt + B dW + C dZ, of two to four states, with exact moments.

X(T) has the mean exp(A T) x0. Its covariance is P - exp(A T) P exp(A T)', where P solves Lyapunov's
equation A P + P A' + Q = 0, and Q is the noise's covariance in a unit of time. Every A here is
stable, so P exists.
"""

import math
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, linalg

from problems import laws
from problems.draws import Draw, typed
from problems.drivers import Driver, driver
from problems.laws import Answer, Question

_NAMES = "abcd"
_SMALL_FREQUENCY = 1e-3  # over the jumps' scale: the variance read there has about six digits
_LARGER_FREQUENCY = 0.1  # at which the fourth cumulant shows
_LEAST_VARIANCE = 1e-8  # of a combination of size 1. Less is rounding: no noise reaches it.
_AGES = 200  # at which the response to a jump is read, for the deviation alone


class _Noise(NamedTuple):
    loadings: np.ndarray  # B or a column of C: (states, noises)
    covariance: np.ndarray  # of those noises, in a unit of time
    fourth_cumulant: float = 0.0


def cascade(draw: Draw) -> Question:
    """Each state reverts at about the horizon's pace, and feels those before it."""
    rates = [draw.decades(0.1, 5) for _ in range(draw.whole(2, 4))]
    return _question(draw, _triangular(draw, rates))


def oscillating(draw: Draw) -> Question:
    """A damped oscillator that turns up to about twice, and may drive further states."""
    slopes = _triangular(draw, [draw.decades(0.1, 5) for _ in range(draw.whole(2, 4))])
    frequency = draw.decades(1, 12)
    slopes[:2, :2] = [[0, frequency], [-frequency, -frequency * draw.decades(0.1, 1)]]
    return _question(draw, slopes)


def stiff(draw: Draw) -> Question:
    """One state of a cascade reverts far faster than the others."""
    rates = [draw.decades(0.1, 3) for _ in range(draw.whole(2, 4))]
    rates[draw.whole(0, len(rates) - 1)] = draw.decades(20, 300)
    return _question(draw, _triangular(draw, rates))


def _triangular(draw: Draw, rates: list[float]) -> np.ndarray:
    """A, for a horizon of 1 and states of size 1."""
    slopes = -np.diag(rates)
    for earlier, later in combinations(range(len(rates)), 2):
        if draw.chance(0.7):
            slopes[later, earlier] = draw.sign() * draw.between(0.2, 1) * max(rates[later], 1)
    return slopes


def _question(draw: Draw, unit_slopes: np.ndarray) -> Question:
    horizon, scale = draw.horizon(), draw.scale()
    names = _NAMES[: len(unit_slopes)]
    sizes = np.array([scale * draw.decades(0.1, 10) for _ in names])
    slopes = _typed(unit_slopes * np.outer(sizes, 1 / sizes) / horizon)
    x0 = _typed(sizes * [draw.one_of([0, draw.between(-3, 3)]) for _ in names])
    # With noise of this size, a state spreads about as far as its size, however fast it reverts.
    strengths = sizes * np.sqrt(np.maximum(-np.diag(unit_slopes), 1))

    states: dict[str, dict[str, Any]] = {}
    for name, start, row in zip(names, x0.tolist(), slopes, strict=True):
        states[name] = {"x0": start, "drift": _combination(row, names)}
    model: dict[str, Any] = {"sde": {"states": states, "T": horizon}}
    driver_count = draw.whole(0, 2)
    noises = [_add_driver(draw, model, f"J{number}", strengths) for number in range(driver_count)]
    if not noises or draw.chance(0.6):
        noises.append(_add_motions(draw, model, strengths / math.sqrt(horizon)))
    answer = _moment(draw, slopes, x0, horizon, noises, sizes)
    # A path's steps grow with the fastest rate, and their cost with the states.
    return model, answer._replace(work=len(names) * max(np.abs(unit_slopes).max() / 10, 1))


def _loadings(draw: Draw, strengths: np.ndarray) -> np.ndarray:
    """Of one noise. It moves some of the states, and at least one."""
    is_moved = np.array([draw.chance(0.4) for _ in strengths])
    is_moved[draw.whole(0, len(strengths) - 1)] = True
    shares = [draw.sign() * draw.decades(0.2, 1) for _ in strengths]
    return _typed(np.where(is_moved, strengths * shares, 0.0))


def _add_motions(draw: Draw, model: dict[str, Any], strengths: np.ndarray) -> _Noise:
    """Two correlated ones."""
    loadings = np.column_stack([_loadings(draw, strengths) for _ in range(2)])
    for state, row in zip(model["sde"]["states"].values(), loadings.tolist(), strict=True):
        if any(row):
            state["diffusion"] = {f"W{number}": part for number, part in enumerate(row) if part}
    correlation = draw.between(-0.9, 0.9)
    model["sde"]["correlation"] = {"W0 W1": correlation}
    return _Noise(loadings, np.array([[1, correlation], [correlation, 1]]))


def _add_driver(draw: Draw, model: dict[str, Any], name: str, strengths: np.ndarray) -> _Noise:
    """With a variance of about 1 over the horizon."""
    jumps = driver(draw, 1 / model["sde"]["T"], draw.decades(0.2, 3))
    model.setdefault("drivers", {})[name] = jumps.measure
    loadings = _loadings(draw, strengths)
    for state, loading in zip(model["sde"]["states"].values(), loadings.tolist(), strict=True):
        if loading:
            state.setdefault("jump", {})[name] = f"{loading} * z"
    variance, fourth = _even_cumulants(jumps)
    return _Noise(loadings[:, None], np.array([[variance]]), fourth)


def _even_cumulants(jumps: Driver) -> tuple[float, float]:
    """From Re log E exp(i u Z) = -variance u^2 / 2 + fourth u^4 / 24 - ..."""

    def apparent_variance(u: float) -> float:
        return float(-2 * jumps.cumulant(1j * u).real / u**2)

    variance = apparent_variance(_SMALL_FREQUENCY / jumps.jump_scale)
    larger = _LARGER_FREQUENCY / jumps.jump_scale
    return variance, 12 * (variance - apparent_variance(larger)) / larger**2


def _moment(
    draw: Draw,
    slopes: np.ndarray,
    x0: np.ndarray,
    horizon: float,
    noises: list[_Noise],
    sizes: np.ndarray,
) -> Answer:
    """Of the first or second order, in two combinations u and v of the states."""
    names = _NAMES[: len(x0)]
    flow = linalg.expm(slopes * horizon)
    rate = sum(noise.loadings @ noise.covariance @ noise.loadings.T for noise in noises)
    stationary = linalg.solve_continuous_lyapunov(slopes, -rate)
    weights = np.array([_loadings(draw, 1 / sizes) for _ in range(2)])
    u, v = (f"({_combination(row, names)})" for row in weights)
    means = weights @ flow @ x0
    covariance = weights @ (stationary - flow @ stationary @ flow.T) @ weights.T
    if np.diag(covariance).min() < _LEAST_VARIANCE:
        raise laws.UnknownLawError

    # A jump at each age adds to the variance of a product, by the square of its effect on that.
    ages = horizon * np.linspace(0, 1, _AGES) ** 3
    responses = weights @ linalg.expm(slopes * ages[:, None, None])

    def product(quantity: str, i: int, j: int) -> Answer:
        variance = covariance[i, i] * covariance[j, j] + covariance[i, j] ** 2
        gradient = means[j] * np.eye(2)[i] + means[i] * np.eye(2)[j]
        variance += gradient @ covariance @ gradient
        for noise in noises:
            effects = responses @ noise.loadings[:, 0]
            squares = (effects[:, i] * effects[:, j]) ** 2
            variance += noise.fourth_cumulant * integrate.trapezoid(squares, ages)
        return Answer(quantity, float(covariance[i, j] + means[i] * means[j]), math.sqrt(variance))

    answers = [
        Answer(u, float(means[0]), math.sqrt(covariance[0, 0])),
        product(f"{u}^2", 0, 0),
        product(f"{u} * {v}", 0, 1),
    ]
    if not any(noise.fourth_cumulant for noise in noises):  # then the whole law is known
        answers.append(laws.any_payoff(draw, laws.normal(means[0], covariance[0, 0]), u))
    return draw.one_of(answers)


def _combination(weights: np.ndarray, names: str) -> str:
    terms = zip(weights.tolist(), names, strict=True)
    return " + ".join(f"{weight} * {name}" for weight, name in terms if weight)


def _typed(values: np.ndarray) -> np.ndarray:
    return np.vectorize(typed)(values)
