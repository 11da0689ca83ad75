"""Readings inside readings, as in sup(sup(x) - x).

The inner one is updated first. The outer one then sees it as it sees a state: with one value at the
step's start, one before the jump and one after it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from levysim.arrays import Lanes
from levysim.model.functionals import Functional
from levysim.model.moves import Move


def with_inner(functionals: Iterable[Functional]) -> tuple[Functional, ...]:
    """Each once, after all that stand inside it."""
    found: dict[Functional, None] = {}
    for functional in functionals:
        found.update(dict.fromkeys([*with_inner(functional.inner), functional]))
    return tuple(found)


class Tallying:
    """The tallies after one step, each computed when it is first asked for."""

    def __init__(self, tallies: Mapping[Functional, Lanes], move: Move) -> None:
        self._tallies = tallies
        self._move = move
        self._updated: dict[Functional, Lanes] = {}
        self._without_jump: Tallying | None = None

    def updated(self, functional: Functional) -> Lanes:
        if functional not in self._updated:
            move = self._with_readings(functional) if functional.inner else self._move
            self._updated[functional] = functional.updated(self._tallies[functional], move)
        return self._updated[functional]

    def _before_the_jump(self, functional: Functional) -> Lanes:
        if self._move.after_jump is None:
            return self.updated(functional)
        if self._without_jump is None:
            self._without_jump = Tallying(self._tallies, replace(self._move, after_jump=None))
        return self._without_jump.updated(functional)

    def _with_readings(self, outer: Functional) -> Move:
        move = self._move
        first = dict(move.first)
        before_jump = dict(move.before_jump)
        last = dict(move.last)
        for name, reading in outer.inner_by_variable.items():
            first[name] = self._tallies[reading]
            before_jump[name] = self._before_the_jump(reading)
            last[name] = self.updated(reading)
        after_jump = None if move.after_jump is None else last
        return replace(move, first=first, before_jump=before_jump, after_jump=after_jump)
