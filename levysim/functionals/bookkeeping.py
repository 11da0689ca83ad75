"""Path functionals that levysim keeps for itself, and that no config can name."""

import math
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.expressions.tree import States, X
from levysim.functionals.functional import Functional
from levysim.sde.brownian_bridge import Move

# The values of `Status`. A path that RUNS_ON does so even when its quantities are decided.
RUNS_ON, _RUNNING, OVER = -1.0, 0.0, 1.0


@dataclass(frozen=True)
class Lifetime(Functional):
    """The time of the last node at which all states are finite."""

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        return np.where(step.survives, step.end, accumulator)


LIFETIME = Lifetime(X, math.inf)


@dataclass(frozen=True)
class Latest(Functional):
    """The value of `of` at the latest node. Once it is not finite it stays so, like a state."""

    def at_start(self, start: States) -> Floats:
        return self.of.on_grid(t=0.0, **start)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        value = self.of(t=step.end, **step.last)
        return np.where(abs(accumulator) < math.inf, value, accumulator)


@dataclass(frozen=True)
class JumpCount(Functional):
    """The number of jumps that thinning accepted. An engine counts those that were drawn."""

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        if step.after_jump is None:
            return accumulator
        return np.where(step.has_jumped, accumulator + 1, accumulator)


JUMP_COUNT = JumpCount(X, math.inf)


@dataclass(frozen=True)
class HighestAcceptance(Functional):
    """The largest acceptance probability λ / cap that a step used. Above 1, the cap is too low."""

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        shares = [self.of(t=step.middle, **step.first)]
        if step.after_jump is not None:
            shares.append(self.of(t=step.end, **step.first))
        for share in shares:
            accumulator = np.where(share > accumulator, share, accumulator)
        return accumulator


@dataclass(frozen=True)
class Status(Functional):
    """A flag that is OVER once a path has stopped, or once the condition `of` holds.

    That condition says that all quantities are decided: see `decisions`. The path then stands
    still, and an engine may drop it.
    """

    def at_start(self, start: States) -> Floats:
        return np.where(self.of_the_start(start) == 1, OVER, _RUNNING)

    def updated(self, accumulator: Lanes, step: Move) -> Lanes:
        if self.of.variables:
            is_decided = self.of(t=step.end, **step.last) == 1
            accumulator = np.where(is_decided & (accumulator == _RUNNING), OVER, accumulator)
        if step.has_ended is None:
            return accumulator
        return np.where(step.has_ended, OVER, accumulator)
