"""Laws on the line as fine histograms, and the expectations of payoffs under them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from problems.draws import Draw, typed

RELAXATIONS = 14  # after this many relaxation times, about a millionth of the start is left
_CELLS = 2**15
_FOURIER_CELLS = 2**17
_NORMAL_REACH = 12  # deviations: enough for the square of a lognormal with a sigma of 3
RAREST = 1e-3  # a rarer event is asked for no more accurately than one with this chance
_FOURIER_NOISE = 1e-14  # a mass below this is the transform's rounding
_FOURIER_REST = 1e-7  # the most that the characteristic function may have at the last frequency


class UnknownLawError(Exception):
    """These parameters give a law that cannot be computed accurately here."""


class Settled(Enum):
    """Whether the answer is the same for every longer T, and what a longer T then costs."""

    NO = auto()
    PATHS_END = auto()  # each is stopped, or has decided the quantity
    PATHS_GO_ON = auto()


class Answer(NamedTuple):
    quantity: str
    mean: float
    std: float  # roughly: it only sets the tolerance
    settled: Settled = Settled.NO
    work: float = 1  # of a path, roughly, over that of a simple one
    loosest: float = math.inf  # tolerance at which an answer without its rare part is still wrong
    keys: dict[str, Any] | None = None  # of the quantity, beside its value: `for` or `derivative`
    members: tuple[float, ...] = ()  # the means of a family, in the order of its rows


Question = tuple[dict[str, Any], Answer]  # a config's `sde` and `measure`, and what is asked


def event(condition: str, probability: float) -> Answer:
    probability = float(np.clip(probability, 0, 1))
    variance = max(probability * (1 - probability), RAREST)
    return Answer(condition, probability, math.sqrt(variance))


@dataclass(frozen=True)
class Law:
    """Masses at ascending points. A strike lies halfway between two, and so splits no cell."""

    points: np.ndarray
    masses: np.ndarray
    barred: range = range(0)  # no strike lies just above these points

    def mapped(self, increasing: Callable[[np.ndarray], np.ndarray]) -> "Law":
        return replace(self, points=increasing(self.points))

    def answer(self, quantity: str, payoff: Callable[[np.ndarray], np.ndarray]) -> Answer:
        values = payoff(self.points) * 1.0
        mean = float(self.masses @ values)
        return Answer(quantity, mean, math.sqrt(self.masses @ (values - mean) ** 2))

    def strike(self, share_below: float) -> float:
        cell = min(np.searchsorted(np.cumsum(self.masses), share_below), len(self.points) - 2)
        cell = self.barred.stop if cell in self.barred else cell
        return float(self.points[cell : cell + 2].mean())


def from_distribution(distribution: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> Law:
    return Law((edges[1:] + edges[:-1]) / 2, np.diff(distribution(edges)))


def normal(mean: float, variance: float) -> Law:
    scores = np.linspace(-_NORMAL_REACH, _NORMAL_REACH, _CELLS)
    masses = stats.norm.pdf(scores)
    return Law(mean + math.sqrt(variance) * scores, masses / masses.sum())


def from_exponent(exponent: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> Law:
    """The law with the characteristic function exp(exponent(u)), and next to no mass outside."""
    width = (high - low) / _FOURIER_CELLS
    u = 2 * np.pi * np.fft.rfftfreq(_FOURIER_CELLS, width)
    characteristic = np.exp(exponent(u) - 1j * u * low)
    if abs(characteristic[-1]) > _FOURIER_REST:
        raise UnknownLawError
    masses = np.fft.irfft(characteristic.conj(), _FOURIER_CELLS)
    return Law(
        low + width * np.arange(_FOURIER_CELLS), np.where(masses > _FOURIER_NOISE, masses, 0)
    )


def smooth(draw: Draw, law: Law, name: str) -> Answer:
    mean, std = law.answer(name, lambda x: x)[1:3]
    centre, frequency = typed(mean, 6), typed(draw.decades(0.3, 2) / std)
    return draw.one_of(
        [
            law.answer(name, lambda x: x),
            law.answer(f"{name}^2", np.square),
            law.answer(f"({name} - {centre})^2", lambda x: (x - centre) ** 2),
            law.answer(f"cos({frequency} * {name})", lambda x: np.cos(frequency * x)),
            law.answer(
                f"exp(-({frequency} * ({name} - {centre}))^2)",
                lambda x: np.exp(-((frequency * (x - centre)) ** 2)),
            ),
        ]
    )


def kinked(draw: Draw, law: Law, name: str) -> Answer:
    strike = law.strike(draw.share_below())
    return draw.one_of(
        [
            law.answer(f"max({name} - {strike}, 0)", lambda x: np.maximum(x - strike, 0)),
            law.answer(f"max({strike} - {name}, 0)", lambda x: np.maximum(strike - x, 0)),
            law.answer(f"min({name}, {strike})", lambda x: np.minimum(x, strike)),
            law.answer(f"abs({name} - {strike})", lambda x: np.abs(x - strike)),
        ]
    )


def digital(draw: Draw, law: Law, name: str) -> Answer:
    low, high = sorted(law.strike(draw.share_below()) for _ in range(2))
    strike = draw.one_of([low, high])
    if draw.chance(0.1):  # beyond all of the law, so certain or impossible
        strike = typed(law.points[-1] + abs(law.points[-1]) / 10)
    return draw.one_of(
        [
            event(f"{name} > {strike}", law.masses @ (law.points > strike)),
            event(f"{name} <= {strike}", law.masses @ (law.points <= strike)),
            event(
                f"{low} < {name} < {high}", law.masses @ ((low < law.points) & (law.points < high))
            ),
            law.answer(f"if({name} > {low}, {name}, 0)", lambda x: np.where(x > low, x, 0)),
        ]
    )


def any_payoff(draw: Draw, law: Law, name: str = "x") -> Answer:
    """Of the reading `name`, which has this law."""
    return draw.one_of([smooth, kinked, digital])(draw, law, name)


def capped_time(first: str, distribution: Callable[[np.ndarray], np.ndarray], cap: float) -> Answer:
    """min(first, cap), for a time with this distribution function."""
    edges = cap * np.linspace(1e-6, 1, _CELLS) ** 2
    before = from_distribution(distribution, edges)
    law = Law(np.append(before.points, cap), np.append(before.masses, 1 - before.masses.sum()))
    return law.answer(f"min({first}, {cap})", lambda time: time)
