"""Tallies that levysim keeps for itself, and that no config can name."""

import math
from dataclasses import dataclass

import numpy as np

from levysim.arrays import Floats, Lanes
from levysim.model.expressions.tree import X
from levysim.model.expressions.variables import States
from levysim.model.functionals import Functional, zeros
from levysim.model.moves import Move

# The values of `Status`. A path that RUNS_ON does so even when its quantities are decided.
RUNS_ON, RUNNING, OVER = -1.0, 0.0, 1.0


@dataclass(frozen=True)
class Lifetime(Functional):
    """The last node at which all states are finite."""

    def at_start(self, start: States) -> Floats:
        return zeros(start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        return np.where(step.survives, step.end, tally)


LIFETIME = Lifetime(X, math.inf)


@dataclass(frozen=True)
class Latest(Functional):
    """The value at the last node. Once that is not finite it stays so, as a state does."""

    def at_start(self, start: States) -> Floats:
        return self.of.on_grid(t=0.0, **start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        value = self.of(t=step.end, **step.last)
        return np.where(abs(tally) < math.inf, value, tally)


@dataclass(frozen=True)
class JumpCount(Functional):
    """The jumps that were taken. An engine counts those that were drawn."""

    def at_start(self, start: States) -> Floats:
        return zeros(start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        return tally if step.after_jump is None else np.where(step.has_jumped, tally + 1, tally)


JUMP_COUNT = JumpCount(X, math.inf)


@dataclass(frozen=True)
class HighestShare(Functional):
    """`of` is an intensity over its cap. It is read just where the steps read it."""

    def at_start(self, start: States) -> Floats:
        return zeros(start)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        shares = [self.of(t=step.middle, **step.first)]
        if step.after_jump is not None:
            shares.append(self.of(t=step.end, **step.first))
        for share in shares:
            tally = np.where(share > tally, share, tally)
        return tally


@dataclass(frozen=True)
class Status(Functional):
    """Whether a path is OVER. It then stands still, and an engine may drop it.

    `of` holds once all quantities are decided: see `decisions`.
    """

    def at_start(self, start: States) -> Floats:
        return np.where(self.of_the_start(start) == 1, OVER, RUNNING)

    def updated(self, tally: Lanes, step: Move) -> Lanes:
        if self.of.variables:
            is_decided = self.of(t=step.end, **step.last) == 1
            tally = np.where(is_decided & (tally == RUNNING), OVER, tally)
        return tally if step.has_ended is None else np.where(step.has_ended, OVER, tally)
