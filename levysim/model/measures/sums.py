"""Sums of measures. Integrals add up; only the inverse of the tail is found anew."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.integrals.table import NO_POINTS, Table, fit
from levysim.model.measures.points import points_side
from levysim.model.measures.side import Measure, Side


@dataclass(frozen=True)
class SumSide(Side):
    parts: tuple[Side, ...]  # at most the last has atoms
    low: float = 0.0
    high: float = math.inf

    def density(self, r: Floats) -> Floats:
        with np.errstate(all="ignore"):
            inside = [(part, (r > part.low) & (r < part.span[1])) for part in self.parts]
            return np.sum([np.where(own, part.density(r), 0.0) for part, own in inside], axis=0)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        return self.parts[-1].atoms

    @cached_property
    def continuous(self) -> Side | None:
        return _added_sides([part for part in self.parts if part.continuous])

    @property
    def landmarks(self) -> Floats:
        own = [(*part.landmarks, *part.span) for part in self.parts]
        return np.unique(np.concatenate([*own, self.atoms[0]]))

    @cached_property
    def span(self) -> tuple[float, float]:
        return min(part.span[0] for part in self.parts), max(part.span[1] for part in self.parts)

    @cached_property
    def index(self) -> float:
        return max(part.index for part in self.parts)

    @cached_property
    def mass(self) -> float:
        return sum(part.mass for part in self.parts)

    def tail(self, r: Floats | float) -> Floats:
        return np.sum([part.tail(r) for part in self.parts], axis=0)

    def above(self, weight: Function, up_to: float = math.inf, at: Floats = NO_POINTS) -> Function:
        return _total([part.above(weight, up_to, at) for part in self.parts])

    def below(self, weight: Function, up_to: float, at: Floats = NO_POINTS) -> Function:
        return _total([part.below(weight, up_to, at) for part in self.parts])

    def has_tail_moment(self, size: Function, p: float, up_to: float = math.inf) -> bool:
        return all(part.has_tail_moment(size, p, up_to) for part in self.parts)

    def points_above(self, r: float, at: Floats = NO_POINTS) -> tuple[Floats, Floats]:
        radii, masses = np.hstack([part.points_above(r, at) for part in self.parts])
        order = np.argsort(radii)
        return radii[order], masses[order]

    @cached_property
    def _tail_table(self) -> Table:
        return fit(self.tail, *self.span, at=self.landmarks)

    def _solve_tail(self, mass: Floats) -> Floats:
        """An atom is an interval of tail mass, on which the radius is exactly its size."""
        radii, (sizes, rates) = super()._solve_tail(mass), self.atoms
        if not len(sizes):
            return radii
        starts = self.tail(sizes)
        atom = np.minimum(np.searchsorted(-starts, -mass), len(sizes) - 1)
        is_inside = (mass >= starts[atom]) & (mass <= starts[atom] + rates[atom])
        return np.where(is_inside, sizes[atom], radii)


def _total(functions: Sequence[Function]) -> Function:
    return lambda r: np.sum([function(r) for function in functions], axis=0)


def _added_sides(sides: Sequence[Side]) -> Side | None:
    atoms = points_side(pair for side in sides for pair in np.transpose(side.atoms).tolist())
    parts = [*(side for side in sides if side.continuous), *([atoms] if atoms else [])]
    if len(parts) < 2:
        return parts[0] if parts else None
    return SumSide(tuple(parts), min(p.low for p in parts), max(p.high for p in parts))


def added(measures: Sequence[Measure]) -> Measure:
    """The sum of measures of single families."""
    plus = _added_sides([measure.plus for measure in measures if measure.plus])
    minus = _added_sides([measure.minus for measure in measures if measure.minus])
    return Measure(plus, plus if minus == plus else minus)
