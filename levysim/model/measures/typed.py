"""A density typed as an expression in z.

A named family is a Lévy measure by its parameters' ranges. A typed density must be shown to be one:
it is nowhere negative, z² is integrable at 0, and its mass away from 0 is finite.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levysim.arrays import Floats, Function
from levysim.errors import SettingError
from levysim.model.expressions.features import Features, features, on_side
from levysim.model.expressions.tree import Expression
from levysim.model.integrals.powers import LARGEST, SMALLEST, continued_to_zero, remainder
from levysim.model.integrals.sharing import shared
from levysim.model.integrals.table import NotFiniteError, Table, fit, gauss_points, nearest_to_one
from levysim.model.measures.side import NEGLIGIBLE_DENSITY, Side

_KEY = ("measure", "density")
_SIGN_SAMPLES = 20_000  # a first look for negative values, before the fit's own nodes are checked
_NEGLIGIBLE_MASS = 1e-250  # a side with less is empty: its tables would underflow
_NEGLIGIBLE_UNRESOLVED = 1e-6  # of N(r) min(r, 1)², where the features were too many to find


@dataclass(frozen=True)
class TypedSide(Side):
    formula: Expression
    sign: float
    low: float
    high: float

    def density(self, r: Floats) -> Floats:
        return self._density(r)

    @cached_property
    def features(self) -> Features:
        limits = max(self.low, SMALLEST), min(self.high, LARGEST)
        return features(on_side(self.formula, self.sign), *limits)

    @property
    def landmarks(self) -> Floats:
        return self.features.points

    @cached_property
    def _density(self) -> Function:
        typed = self.formula.of("z", self.sign)
        return continued_to_zero(typed) if self.low == 0 else typed


@shared
def typed_side(formula: Expression, sign: float, support: tuple[float, float]) -> Side | None:
    """The side of the given sign, once it is shown to be a Lévy measure; None if it is empty."""
    low, high = sorted(max(sign * end, 0.0) for end in support)
    if high <= max(low, SMALLEST):
        return None
    side = TypedSide(formula, sign, low, high)
    radii = side.sample_radii(*side.span, _SIGN_SAMPLES)[1:-1]
    values = side.density(radii)
    _refuse_negative(side, radii, values)
    _refuse_divergence_at_zero(side)
    is_negligible = not (values > NEGLIGIBLE_DENSITY).any()
    is_undefined_near_zero = np.isnan(values[radii < 1]).any()  # the fit refuses that
    if is_negligible and not is_undefined_near_zero:
        return None
    nodes, _ = gauss_points(_table_without_poles(side).edges)
    _refuse_negative(side, nodes, side.density(nodes))
    _refuse_infinite_tail(side)
    if not side.mass > _NEGLIGIBLE_MASS:
        return None
    _refuse_unresolved(side)
    return side


def _refuse_divergence_at_zero(side: TypedSide) -> None:
    if side.low == 0 and not np.isfinite(remainder(lambda r: r * r * side.density(r), SMALLEST)):
        raise SettingError(
            _KEY,
            "this is no Lévy measure: the integral of z² times the density diverges at z = 0. "
            "Near 0 it must grow more slowly than 1/|z|^3",
        )


def _table_without_poles(side: TypedSide) -> Table:
    try:
        table = fit(side.density, *side.span, at=side.landmarks)
        table.integral()  # finds poles
    except NotFiniteError as error:
        raise SettingError(
            _KEY,
            f"this is no Lévy measure: it is undefined, or its mass is infinite, near "
            f"z = {side.sign * error.point:.3g}. "
            "Write abs(z) under a power, or set measure.support",
        ) from None
    return table


def _refuse_infinite_tail(side: TypedSide) -> None:
    if not side.has_tail_moment(np.ones_like, 1):
        raise SettingError(
            _KEY,
            "this is no Lévy measure: its mass on |z| > 1 is infinite. "
            "Make it decay faster than 1/|z|, or set measure.support",
        )


def _refuse_unresolved(side: TypedSide) -> None:
    radii = side.features.unresolved
    importance = side.tail(radii) * np.minimum(radii, 1.0) ** 2
    radii = radii[importance > _NEGLIGIBLE_UNRESOLVED]
    if len(radii):
        z = side.sign * radii[0]
        raise SettingError(
            _KEY,
            f"it switches or turns too often near z = {z:.3g} to be integrated. "
            "Smooth it, or set measure.support",
        )


def _refuse_negative(side: TypedSide, radii: Floats, values: Floats) -> None:
    negative = radii[values < -NEGLIGIBLE_DENSITY]
    if len(negative):
        z = side.sign * nearest_to_one(negative)
        raise SettingError(
            _KEY, f"the density is negative at z = {z:.3g}. Write abs(z), or set measure.support"
        )
