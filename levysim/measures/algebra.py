"""Sums, multiples and tilts of Lévy measures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from levysim.arrays import Floats, Function
from levysim.expressions.tree import Expression
from levysim.measures.measure import Measure, Side, sharing_equal_sides, times
from levysim.measures.points import PointsSide, points_side
from levysim.numerics.sharing import shared_property
from levysim.numerics.table import NO_POINTS, Table, fit


def added(measures: Sequence[Measure]) -> Measure:
    """Return the sum of measures, none of which is a sum itself."""
    plus = _added_sides([measure.plus for measure in measures if measure.plus])
    minus = _added_sides([measure.minus for measure in measures if measure.minus])
    return sharing_equal_sides(plus, minus)


def scaled(measure: Measure, factor: float) -> Measure:
    """Return factor ν, for a factor >= 0: the same sizes of jumps, at another rate."""
    if not factor:
        return Measure(None, None)
    if factor == 1:
        return measure
    plus = measure.plus and _scaled_side(measure.plus, factor)
    minus = measure.minus and _scaled_side(measure.minus, factor)
    return sharing_equal_sides(plus, minus)


def tilted(measure: Measure, factor: Expression) -> Measure:
    """Return factor(z) ν(dz). The factor must grow clearly more slowly than ν's tails fall."""
    if factor.constant is not None:
        return scaled(measure, factor.constant)
    plus = measure.plus and _tilted_side(measure.plus, factor, 1.0)
    minus = measure.minus and _tilted_side(measure.minus, factor, -1.0)
    return Measure(plus, minus)


@dataclass(frozen=True)
class TiltedSide(Side):
    """A side times a function of z. It ends where the original's density is about to underflow."""

    original: Side  # which has no atoms
    factor: Expression
    sign: float
    low: float = 0.0
    high: float = math.inf

    def density(self, r: Floats) -> Floats:
        return times(self.original.density(r), self.factor.on_grid(z=self.sign * r))

    @property
    def breakpoints(self) -> Floats:
        return self.original.breakpoints


@dataclass(frozen=True)
class SumSide(Side):
    """A sum of sides. Their integrals add up, and only the inverse of the tail is found anew."""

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
    def breakpoints(self) -> Floats:
        """The terms' own radii, and also those at which a term starts or ends."""
        of_terms = [(*term.breakpoints, *term.span) for term in self.terms]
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
        return fit(self.tail, *self.span, at=self.breakpoints)

    def _solve_tail(self, mass: Floats) -> Floats:
        """Invert the tail. Over the interval of mass of an atom, return exactly its radius."""
        radii = super()._solve_tail(mass)
        atom_radii, rates = self.atoms
        if not len(atom_radii):
            return radii
        starts = self.tail(atom_radii)  # descending
        atom = np.minimum(np.searchsorted(-starts, -mass), len(atom_radii) - 1)
        is_inside = (mass >= starts[atom]) & (mass <= starts[atom] + rates[atom])
        return np.where(is_inside, atom_radii[atom], radii)


@dataclass(frozen=True)
class ScaledSide(Side):
    """A multiple of a side, which shares the tables and closed forms of that side."""

    unscaled: Side  # which has no atoms
    factor: float
    low: float = 0.0
    high: float = math.inf

    def density(self, r: Floats) -> Floats:
        return self.factor * self.unscaled.density(r)

    @property
    def breakpoints(self) -> Floats:
        return self.unscaled.breakpoints

    @cached_property
    def span(self) -> tuple[float, float]:
        return self.unscaled.span

    @cached_property
    def index(self) -> float:
        return self.unscaled.index

    @shared_property
    def mass(self) -> float:
        return self.factor * self.unscaled.mass

    def tail(self, r: Floats | float) -> Floats:
        return self.factor * self.unscaled.tail(r)

    def mean_above(self, r: Floats) -> Floats:
        return self.factor * self.unscaled.mean_above(r)

    def variance_below(self, r: Floats) -> Floats:
        return self.factor * self.unscaled.variance_below(r)

    def above(self, weight: Function, up_to: float = math.inf, at: Floats = NO_POINTS) -> Function:
        integral = self.unscaled.above(weight, up_to, at)
        return lambda r: self.factor * integral(r)

    def below(self, weight: Function, up_to: float, at: Floats = NO_POINTS) -> Function:
        integral = self.unscaled.below(weight, up_to, at)
        return lambda r: self.factor * integral(r)

    def has_tail_moment(self, size: Function, p: float, up_to: float = math.inf) -> bool:
        return self.unscaled.has_tail_moment(size, p, up_to)

    def _solve_tail(self, mass: Floats) -> Floats:
        return self.unscaled._solve_tail(mass / self.factor)


@dataclass(frozen=True)
class LabelledSide(ScaledSide):
    """This side knows its driver and its sign, so that a cutting can treat equal sides differently.

    Its `factor` is 1, and it may have atoms.
    """

    driver: int = 0
    sign: float = 1.0
    intensity: Expression | None = None

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        return self.unscaled.atoms

    @property
    def continuous(self) -> Side | None:
        return self.unscaled.continuous

    def radius(self, mass: Floats) -> Floats:
        return self.unscaled.radius(mass)

    @property
    def radius_table(self) -> Table:
        return self.unscaled.radius_table


def labelled(measure: Measure, driver: int, intensity: Expression | None = None) -> Measure:
    """Return the measure with `LabelledSide`s. An `intensity` of t must have the mean 1."""

    def label(side: Side | None, sign: float) -> Side | None:
        if side is None or isinstance(side, LabelledSide):
            return side
        return LabelledSide(side, 1.0, side.low, side.high, driver, sign, intensity)

    return Measure(label(measure.plus, 1.0), label(measure.minus, -1.0))


def _total(functions: Sequence[Function]) -> Function:
    return lambda r: np.sum([function(r) for function in functions], axis=0)


def _added_sides(sides: Sequence[Side]) -> Side | None:
    """Return the sum of sides, with all their atoms merged into one last term."""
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


def _tilted_side(side: Side, factor: Expression, sign: float) -> Side | None:
    if isinstance(side, LabelledSide):
        inner = _tilted_side(side.unscaled, factor, sign)
        return inner and replace(side, unscaled=inner, low=inner.low, high=inner.high)
    radii, rates = side.atoms
    points = points_side(zip(radii, rates * factor.on_grid(z=sign * radii), strict=True))
    rest = side.continuous
    density = rest and TiltedSide(rest, factor, sign, rest.low, min(rest.high, rest.span[1]))
    return _added_sides([part for part in (density, points) if part])


def _scaled_side(side: Side, factor: float) -> Side:
    if isinstance(side, LabelledSide):
        return replace(side, unscaled=_scaled_side(side.unscaled, factor))
    if isinstance(side, SumSide):
        terms = tuple(_scaled_side(term, factor) for term in side.terms)
        return SumSide(terms, side.low, side.high)
    if isinstance(side, PointsSide):
        rates = (factor * rate for rate in side.rates)
        return points_side(zip(side.radii, rates, strict=True)) or side
    return ScaledSide(side, factor, side.low, side.high)
