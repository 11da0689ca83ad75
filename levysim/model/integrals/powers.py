"""Integrals of functions that behave like a power near 0 or near infinity."""

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.integrals.table import NO_POINTS, Table, fit, gauss_points

# Tables span these limits. Beyond them a function is continued as a power.
SMALLEST = 2.0**-120
LARGEST = 2.0**120
EXPONENT_RESOLUTION = 1e-13


class DivergentError(ArithmeticError):
    """The integral is infinite."""


def exponent_near(function: Function, x: float, ratio: float) -> Floats:
    """The q in function ~ x^q, between x and ratio * x. NaN at a zero or a change of sign."""
    with np.errstate(all="ignore"):
        near, far = function(np.array([x, ratio * x]))
        return np.where(near * np.sign(far) > 0, np.log(far / near) / np.log(ratio), np.nan)


def remainder(function: Function, end: float, *, to_infinity: bool = False) -> Floats:
    """The integral from 0 to `end`, or from `end` on, of the power that fits there."""
    exponent = exponent_near(function, end, 0.5 if to_infinity else 2.0**16)
    decay = -(exponent + 1) if to_infinity else exponent + 1
    with np.errstate(all="ignore"):
        value = function(np.array([end]))[0]
        converged = np.where(decay > EXPONENT_RESOLUTION, value * end / decay, np.inf)
    return np.where(np.isinf(value), np.inf, np.where(np.isnan(decay), 0.0, converged))


def integral_from_zero(
    function: Function, scale: float, *, jointly: bool = False, at: Floats = NO_POINTS
) -> Table:
    """The table of x -> ∫_0^x function, for x up to `scale`."""
    low = SMALLEST * scale
    table = fit(function, low, scale, jointly=jointly, at=at)
    return table.integral(finite(remainder(function, low)))


def time_rule(horizon: float, at: Floats = NO_POINTS) -> tuple[Floats, Floats]:
    """Times and durations, for an integral over [0, horizon] that needs only a few digits."""
    edges = np.concatenate([[0.0], 4.0 ** np.arange(-20, -1), np.arange(2, 17) / 16])
    return gauss_points(np.union1d(horizon * edges, at))


def finite(integral: Floats) -> Floats:
    if not np.isfinite(integral).all():
        raise DivergentError
    return integral


def continued_to_zero(function: Function) -> Function:
    """`function`, repaired near 0 if it cancels there, as exp(z) - 1 does.

    Near alpha = 2 most of the small-jump variance comes from sizes at which such a formula has no
    correct digit. Below the point where rounding shows, it is replaced by A r^q exp(Br + Cr²).
    """
    radii = 0.7368 * 2.0 ** -np.arange(3, 60)
    with np.errstate(all="ignore"):
        values = function(radii[:, None] * (1 + 1.2345e-6 * np.arange(8)))
        wobble = np.abs(np.diff(values, 5)).max(axis=1)
        rough = ~(wobble <= 3e-11 * np.abs(values).max(axis=1) + 1e-280)
    # Rounding shows in every octave; a kink that falls on one probe does not.
    lasting = np.flatnonzero(rough[:-2] & rough[1:-1] & rough[2:])
    if not len(lasting) or lasting[0] < 3:
        return function
    limit = radii[lasting[0]]

    def basis(r: Floats) -> Floats:
        return np.stack([np.ones_like(r), np.log(r / limit), r / limit, (r / limit) ** 2], -1)

    anchors = limit * 2.0 ** np.arange(4)
    known = function(anchors)
    if not (np.isfinite(known).all() and (known * np.sign(known[0]) > 0).all()):
        return function
    fitted = np.linalg.solve(basis(anchors), np.log(np.abs(known)))

    def repaired(r: Floats) -> Floats:
        near_zero = np.sign(known[0]) * np.exp(basis(np.minimum(r, limit)) @ fitted)
        return np.where(r < limit, near_zero, function(r))

    return repaired
