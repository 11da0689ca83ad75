"""A Lévy density typed as an expression in z.

A named family is a Lévy measure by its parameters' ranges. A typed density must be checked: it must
be non-negative, with ∫ min(z², 1) ν(dz) < ∞.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levysim.arrays import Floats, Function
from levysim.errors import SettingError
from levysim.expressions.breakpoints import Breakpoints, breakpoints, on_side
from levysim.expressions.tree import Expression
from levysim.measures.measure import NEGLIGIBLE_DENSITY, Side
from levysim.numerics.powers import LARGEST, SMALLEST, continued_to_zero, remainder
from levysim.numerics.sharing import shared
from levysim.numerics.table import NotFiniteError, Table, fit, gauss_points, nearest_to_one

_KEY = ("measure", "density")
_SIGN_SAMPLES = 20_000  # a first look for negative values, before the fit's own nodes are checked
_NEGLIGIBLE_MASS = 1e-250  # a side with less is empty: its tables would underflow
_NEGLIGIBLE_TAIL = 1e-30  # of r times the density: no path, and no moment that is asked, feels less
_NEGLIGIBLE_UNRESOLVED = 1e-6  # of N(r) min(r, 1)², where the breakpoints were too many to find


@dataclass(frozen=True)
class TypedSide(Side):
    """The density r -> formula(sign r) on low < r < high."""

    formula: Expression
    sign: float
    low: float
    high: float

    def density(self, r: Floats) -> Floats:
        return self._density(r)

    @cached_property
    def formula_breakpoints(self) -> Breakpoints:
        limits = max(self.low, SMALLEST), min(self.high, LARGEST)
        return breakpoints(on_side(self.formula, self.sign), *limits)

    @property
    def breakpoints(self) -> Floats:
        return self.formula_breakpoints.points

    @cached_property
    def _density(self) -> Function:
        typed = self.formula.of("z", self.sign)
        return continued_to_zero(typed) if self.low == 0 else typed


@shared
def typed_side(formula: Expression, sign: float, support: tuple[float, float]) -> Side | None:
    """Return the side of this sign, or None if it is empty. Refuse what is no Lévy measure."""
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
    _refuse_overflow(side)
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


def _refuse_overflow(side: TypedSide) -> None:
    """A part that overflows, as sinh(z) in a divisor, would pass for the end of the support."""
    last, beyond = side.end_of_support
    parts = (part.on_grid(z=side.sign * beyond) for part in side.formula.parts())
    has_a_tail = _NEGLIGIBLE_TAIL < side.density(np.array([last]))[0] * last < np.inf
    if beyond < side.high and beyond > 1 and has_a_tail and any(map(np.isinf, parts)):
        raise SettingError(
            _KEY,
            f"a part of it overflows near z = {side.sign * beyond:.3g}, where the density still "
            "matters. Cancel the large factors: 1 / sinh(z) is 2 * exp(-z) / (1 - exp(-2 * z))",
        )


def _table_without_poles(side: TypedSide) -> Table:
    try:
        table = fit(side.density, *side.span, at=side.breakpoints)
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
    radii = side.formula_breakpoints.unresolved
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
