"""Sums of measures. Integrals add up; only the inverse of the tail is found anew."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.integrals.sharing import shared_property
from levysim.model.integrals.table import NO_POINTS, Table, fit
from levysim.model.measures.family import sharing_equal_sides
from levysim.model.measures.points import points_side
from levysim.model.measures.side import Measure, Side


@dataclass(frozen=True)
class SumSide(Side):
    terms: tuple[Side, ...]  # at most the last has atoms
    low: float = 0.0
    high: float = math.inf

    def density(self, r: Floats) -> Floats:
        densities = []
        with np.errstate(all="ignore"):
            for term in self.terms:
                is_inside = (r > term.low) & (r < term.span[1])
                densities.append(np.where(is_inside, term.density(r), 0.0))
            return np.sum(densities, axis=0)

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        return self.terms[-1].atoms

    @cached_property
    def continuous(self) -> Side | None:
        return _added_sides([term for term in self.terms if term.continuous])

    @property
    def landmarks(self) -> Floats:
        """The density may also jump where a term starts or ends."""
        of_terms = [(*term.landmarks, *term.span) for term in self.terms]
        atom_radii, _ = self.atoms
        return np.unique(np.concatenate([*of_terms, atom_radii]))

    @cached_property
    def span(self) -> tuple[float, float]:
        return min(term.span[0] for term in self.terms), max(term.span[1] for term in self.terms)

    @cached_property
    def index(self) -> float:
        return max(term.index for term in self.terms)

    @shared_property
    def mass(self) -> float:
        return sum(term.mass for term in self.terms)

    def tail(self, r: Floats | float) -> Floats:
        return np.sum([term.tail(r) for term in self.terms], axis=0)

    def above(self, weight: Function, up_to: float = math.inf, at: Floats = NO_POINTS) -> Function:
        return _total([term.above(weight, up_to, at) for term in self.terms])

    def below(self, weight: Function, up_to: float, at: Floats = NO_POINTS) -> Function:
        return _total([term.below(weight, up_to, at) for term in self.terms])

    def has_tail_moment(self, size: Function, p: float, up_to: float = math.inf) -> bool:
        return all(term.has_tail_moment(size, p, up_to) for term in self.terms)

    def points_above(self, r: float, at: Floats = NO_POINTS) -> tuple[Floats, Floats]:
        radii, masses = np.hstack([term.points_above(r, at) for term in self.terms])
        order = np.argsort(radii)
        return radii[order], masses[order]

    @shared_property
    def _tail_table(self) -> Table:
        return fit(self.tail, *self.span, at=self.landmarks)

    def _solve_tail(self, mass: Floats) -> Floats:
        """An atom is an interval of tail mass, on which the radius is exactly its size."""
        radii = super()._solve_tail(mass)
        atom_radii, rates = self.atoms
        if not len(atom_radii):
            return radii
        starts = self.tail(atom_radii)  # descending
        atom = np.minimum(np.searchsorted(-starts, -mass), len(atom_radii) - 1)
        is_inside = (mass >= starts[atom]) & (mass <= starts[atom] + rates[atom])
        return np.where(is_inside, atom_radii[atom], radii)


def _total(functions: Sequence[Function]) -> Function:
    return lambda r: np.sum([function(r) for function in functions], axis=0)


def _added_sides(sides: Sequence[Side]) -> Side | None:
    """The continuous sides stay apart, and all atoms are merged into one last term."""
    terms = [side for side in sides if side.continuous]
    atoms = []
    for side in sides:
        atoms += np.transpose(side.atoms).tolist()
    if points := points_side(atoms):
        terms.append(points)
    if not terms:
        return None
    if len(terms) == 1:
        return terms[0]
    low = min(term.low for term in terms)
    high = max(term.high for term in terms)
    return SumSide(tuple(terms), low, high)


def added(measures: Sequence[Measure]) -> Measure:
    """The sum of measures of single families."""
    plus = _added_sides([measure.plus for measure in measures if measure.plus])
    minus = _added_sides([measure.minus for measure in measures if measure.minus])
    return sharing_equal_sides(plus, minus)
