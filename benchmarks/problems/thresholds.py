"""Events on a condition: a state that starts again at a threshold, or switches its drift there."""

import math

import numpy as np
from scipy import linalg, stats

from problems import laws
from problems.draws import Draw, typed
from problems.laws import Answer, Question, event

_MOST_SPIKES = 400  # the horizons below make more all but impossible
_CELLS = 30  # between two thresholds, on the coarser of two chains
_REACH = 6  # deviations, beyond which a chain has no state
_WORK = 16  # a reset leaves grids further apart than a smooth step does


def threshold(draw: Draw) -> Question:
    return draw.one_of([_perfect_neuron, _leaky_neuron, _thermostat, _inventory])(draw)


def _firing(state: dict[str, object], level: float, horizon: float) -> dict[str, object]:
    events = [{"when": f"v >= {level}", "set": {"v": 0, "n": "n + 1"}}]
    return {"sde": {"states": {"v": state, "n": {}}, "events": events, "T": horizon}}


def _perfect_neuron(draw: Draw) -> Question:
    """The m-th spike is the first passage of the free motion through m times the level."""
    level, speed = draw.decades(0.5, 5), draw.decades(0.3, 3)
    noise = typed(math.sqrt(level * speed) * draw.decades(0.15, 1.2))
    horizon = typed(level / speed * draw.decades(0.5, 12))
    levels = level * np.arange(1, _MOST_SPIKES)
    at_least = stats.invgauss.cdf(horizon, noise**2 / (speed * levels), scale=(levels / noise) ** 2)
    counts = laws.Law(np.arange(_MOST_SPIKES - 1.0), -np.diff(at_least, prepend=1.0))
    usual = int((at_least > 0.5).sum())
    answers = [counts.answer("n", lambda n: n), event(f"n > {usual + 0.5}", at_least[usual])]
    model = _firing({"drift": speed, "diffusion": noise}, level, horizon)
    return model, draw.one_of(answers)._replace(work=_WORK)


def _generator(drifts: np.ndarray, noise: float, width: float) -> np.ndarray:
    """A birth and death chain with these drifts, which reflects at both ends."""
    up, down = (noise**2 / (2 * width**2) + sign * drifts / (2 * width) for sign in (1, -1))
    rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    return rates - np.diag(rates.sum(axis=1))


def _extrapolated(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """The chains' error is of second order in the width of a cell."""
    return (4 * fine - coarse) / 3


def _leaky_neuron(draw: Draw) -> Question:
    """A chain's jumps onto the threshold go to 0 instead, and a last column counts them."""
    level, pull = draw.decades(0.5, 5), draw.decades(0.3, 3)
    target, spread = typed(level * draw.between(0.6, 1.6)), level * draw.between(0.2, 0.45)
    noise, horizon = typed(spread * math.sqrt(2 * pull)), typed(draw.decades(1, 12) / pull)

    def moments(cells: int) -> np.ndarray:
        below = math.ceil(_REACH * spread / level) * cells
        v = level / cells * np.arange(-below, cells + 1)
        generator = _generator(pull * (target - v), noise, level / cells)
        generator[-1] = 0
        generator[:, below] += generator[:, -1]
        at_the_end = linalg.expm(horizon * generator)[below]
        return np.array([at_the_end[-1], at_the_end[:-1] @ v[:-1]])

    spikes, voltage = _extrapolated(moments(_CELLS), moments(2 * _CELLS))
    answers = [Answer("n", spikes, math.sqrt(spikes)), Answer("v", voltage, spread)]
    model = _firing({"drift": f"{pull} * ({target} - v)", "diffusion": noise}, level, horizon)
    return model, draw.one_of(answers)._replace(work=_WORK)


def _thermostat(draw: Draw) -> Question:
    """The drift turns round at either end of a band. The second half of the chain falls."""
    band, speed = draw.decades(0.5, 5), draw.decades(0.3, 3)
    noise = typed(math.sqrt(band * speed) * draw.between(0.3, 0.8))
    horizon = typed(band / speed * draw.decades(1, 8))

    def moments(cells: int) -> np.ndarray:
        below = math.ceil(_REACH * noise**2 / (speed * band)) * cells
        v = band / cells * np.arange(-below, cells + 1)
        rising = _generator(np.full(len(v), speed), noise, band / cells)[:-1]
        turning = np.zeros_like(rising[:, :-1])
        turning[:, below] = rising[:, -1]
        generator = np.block([[rising[:, :-1], turning], [turning, rising[:, :-1]]])
        up, down = linalg.expm(horizon * generator)[below].reshape(2, -1)
        return np.array([up.sum(), up @ v[:-1] + down @ (band - v[:-1])])

    is_rising, mean = _extrapolated(moments(_CELLS), moments(2 * _CELLS))
    states = {"v": {"drift": f"{speed} * s", "diffusion": noise}, "s": {"x0": 1}}
    events = [{"when": f"v > {band}", "set": {"s": -1}}, {"when": "v < 0", "set": {"s": 1}}]
    answer = draw.one_of([event("s > 0", is_rising), Answer("v", mean, band / 2)])
    return {"sde": {"states": states, "events": events, "T": horizon}}, answer._replace(work=_WORK)


def _inventory(draw: Draw) -> Question:
    """A stock is filled up whenever Poisson demands have brought it down to a low level."""
    low, span, rate = draw.whole(0, 5), draw.whole(2, 20), draw.decades(0.5, 20)
    horizon = typed(span / rate * draw.decades(0.5, 8))
    demands = np.arange(_MOST_SPIKES)
    masses = stats.poisson.pmf(demands, rate * horizon)
    stocks = laws.Law(low + span - demands % span, masses)
    orders = laws.Law(demands // span, masses)
    states = {"v": {"x0": low + span, "jump": -1}, "n": {}}
    condition = f"v {draw.one_of(['<=', '=='])} {low}"
    events = [{"when": condition, "set": {"v": low + span, "n": "n + 1"}}]
    sde = {"states": states, "events": events, "compensate": "none", "T": horizon}
    answer = draw.one_of([stocks.answer("v", lambda v: v), orders.answer("n", lambda n: n)])
    return {"sde": sde, "measure": {"type": "poisson", "rate": rate}}, answer
