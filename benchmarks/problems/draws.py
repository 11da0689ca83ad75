"""Random parameters, rounded as people type them."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def typed(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


class Draw:
    def __init__(self, seed: int, number: int) -> None:
        self._random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))

    def between(self, low: float, high: float) -> float:
        return typed(self._random.uniform(low, high))

    def decades(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return typed(math.exp(self._random.uniform(math.log(low), math.log(high))))

    def whole(self, low: int, high: int) -> int:
        """Both ends included."""
        return int(self._random.integers(low, high + 1))

    def chance(self, probability: float) -> bool:
        return bool(self._random.random() < probability)

    def one_of(self, choices: Sequence[T]) -> T:
        return choices[self.whole(0, len(choices) - 1)]

    def sign(self) -> int:
        return self.one_of([-1, 1])

    def horizon(self) -> float:
        return self.decades(0.01, 100)

    def scale(self) -> float:
        """Of the state."""
        return self.decades(0.001, 1000)

    def share_below(self) -> float:
        """Where a strike lies in a law: in its bulk, or in either tail."""
        if self.chance(0.6):
            return self.between(0.1, 0.9)
        tail = self.decades(0.001, 0.1)
        return self.one_of([tail, 1 - tail])
