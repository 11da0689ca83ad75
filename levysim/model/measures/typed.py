"""A density typed as an expression in z."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levysim.arrays import Floats, Function
from levysim.errors import SettingError
from levysim.model.expressions.features import Features, features, on_side
from levysim.model.expressions.tree import Expression
from levysim.model.integrals.powers import LARGEST, SMALLEST, continued_to_zero, remainder
from levysim.model.integrals.table import NotFiniteError, fit, gauss_points
from levysim.model.measures.side import NEGLIGIBLE_DENSITY, Side

_KEY = ("measure", "density")


@dataclass(frozen=True)
class TypedSide(Side):
    formula: Expression
    sign: float
    low: float
    high: float

    def density(self, r: Floats) -> Floats:
        return self._density(r)

    @cached_property
    def found(self) -> Features:
        limits = max(self.low, SMALLEST), min(self.high, LARGEST)
        return features(on_side(self.formula, self.sign), *limits)

    @property
    def landmarks(self) -> Floats:
        return self.found.points

    @cached_property
    def _density(self) -> Function:
        typed = self.formula.of("z", self.sign)
        return continued_to_zero(typed) if self.low == 0 else typed


def typed_side(formula: Expression, sign: float, support: tuple[float, float]) -> Side | None:
    """The side of the given sign, once it is shown to be a Lévy measure; None if it is empty."""
    low, high = sorted(max(sign * end, 0.0) for end in support)
    if high <= max(low, SMALLEST):
        return None
    side = TypedSide(formula, sign, low, high)
    radii = side.sample_radii(*side.span, 20_000)[1:-1]
    values = side.density(radii)
    _refuse_negative(side, radii, values)
    if low == 0 and not np.isfinite(remainder(lambda r: r * r * side.density(r), SMALLEST)):
        raise SettingError(
            _KEY,
            "this is no Lévy measure: the integral of z² times the density diverges at z = 0. "
            "Near 0 it must grow more slowly than 1/|z|^3",
        )
    if not (values > NEGLIGIBLE_DENSITY).any() and not np.isnan(values[radii < 1]).any():
        return None
    try:
        table = fit(side.density, *side.span, at=side.landmarks)
        table.integral()  # finds poles
    except NotFiniteError as error:
        raise SettingError(
            _KEY,
            f"this is no Lévy measure: it is undefined, or its mass is infinite, near "
            f"z = {sign * error.point:.3g}. Write abs(z) under a power, or set measure.support",
        ) from None
    radii = gauss_points(table.edges)[0]
    _refuse_negative(side, radii, side.density(radii))
    if not side.has_tail_moment(np.ones_like, 1):
        raise SettingError(
            _KEY,
            "this is no Lévy measure: its mass on |z| > 1 is infinite. "
            "Make it decay faster than 1/|z|, or set measure.support",
        )
    if not side.mass > 1e-250:
        return None
    doubtful = side.found.unresolved
    doubtful = doubtful[side.tail(doubtful) * np.minimum(doubtful, 1.0) ** 2 > 1e-6]
    if len(doubtful):
        raise SettingError(
            _KEY,
            f"it switches or turns too often near z = {sign * doubtful[0]:.3g} to be integrated. "
            "Smooth it, or set measure.support",
        )
    return side


def _refuse_negative(side: TypedSide, radii: Floats, values: Floats) -> None:
    negative = radii[values < -NEGLIGIBLE_DENSITY]
    if len(negative):
        z = side.sign * negative[np.argmin(np.abs(np.log(negative)))]
        raise SettingError(
            _KEY, f"the density is negative at z = {z:.3g}. Write abs(z), or set measure.support"
        )
