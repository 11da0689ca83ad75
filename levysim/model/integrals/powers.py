"""Integrals of functions that behave like a power near 0 or near infinity.

No table reaches 0 or infinity. So the function's exponent is read off where the table ends, and
the rest is the integral of that power. The exponent also tells whether the integral is finite.
"""

import numpy as np

from levysim.arrays import Floats, Function
from levysim.model.integrals.table import NO_POINTS, Table, fit, gauss_points

# Tables span these limits. Beyond them a function is continued as a power.
SMALLEST = 2.0**-120
LARGEST = 2.0**120
EXPONENT_RESOLUTION = 1e-13  # rounding cannot tell apart exponents that are closer

# An exponent is read between a table's end and this multiple of it. Near 0 a long stretch lessens
# the rounding. Far out the stretch is short, since a tail need not be a power for long.
_RATIO_NEAR_ZERO = 2.0**16
_RATIO_FAR_OUT = 0.5

# The panels of `time_rule`, as shares of the horizon: sixteenths, and before those a geometric row
# for a singularity at 0.
_TIME_EDGES = np.concatenate([[0.0], 4.0 ** np.arange(-20, -1), np.arange(2, 17) / 16])

# `continued_to_zero` probes one cluster of points in each octave. The numbers are not round, since
# arithmetic on round ones can be exact, and would hide the rounding.
_PROBE_RADII = 0.7368 * 2.0 ** -np.arange(3, 60)
_CLUSTER = 1 + 1.2345e-6 * np.arange(8)
_DIFFERENCE_ORDER = 5  # on so tight a cluster, such a difference of a smooth function is rounding
_ROUGH = 3e-11  # of the values. Less would start the repair further out, where it fits worse.
_UNDERFLOW = 1e-280  # roughness below this comes from the end of the floats, not from cancelling
_ANCHORS = 2.0 ** np.arange(4)  # one for each of A, q, B and C, as multiples of the rough radius


class DivergentError(ArithmeticError):
    """The integral is infinite."""


def exponent_near(function: Function, x: float, ratio: float) -> Floats:
    """The q in function ~ x^q, between x and ratio * x. NaN at a zero or a change of sign."""
    with np.errstate(all="ignore"):
        near, far = function(np.array([x, ratio * x]))
        keeps_its_sign = near * np.sign(far) > 0
        return np.where(keeps_its_sign, np.log(far / near) / np.log(ratio), np.nan)


def remainder(function: Function, end: float, *, to_infinity: bool = False) -> Floats:
    """The integral from 0 to `end`, or from `end` on, of the power that fits there."""
    if to_infinity:
        decay = -(exponent_near(function, end, _RATIO_FAR_OUT) + 1)
    else:
        decay = exponent_near(function, end, _RATIO_NEAR_ZERO) + 1
    with np.errstate(all="ignore"):
        value = function(np.array([end]))[0]
        integral = np.where(decay > EXPONENT_RESOLUTION, value * end / decay, np.inf)
    integral = np.where(np.isnan(decay), 0.0, integral)  # no power fits at a zero
    return np.where(np.isinf(value), np.inf, integral)


def integral_from_zero(
    function: Function, scale: float, *, jointly: bool = False, at: Floats = NO_POINTS
) -> Table:
    """The table of x -> ∫_0^x function, for x up to `scale`."""
    low = SMALLEST * scale
    table = fit(function, low, scale, jointly=jointly, at=at)
    return table.integral(finite(remainder(function, low)))


def time_rule(horizon: float, at: Floats = NO_POINTS) -> tuple[Floats, Floats]:
    """Times and durations, for an integral over [0, horizon] that needs only a few digits."""
    return gauss_points(np.union1d(horizon * _TIME_EDGES, at))


def finite(integral: Floats) -> Floats:
    """The integral itself, unless it diverges."""
    if not np.isfinite(integral).all():
        raise DivergentError
    return integral


def continued_to_zero(function: Function) -> Function:
    """`function`, repaired near 0 if it cancels there, as exp(z) - 1 does.

    Near alpha = 2 most of the small-jump variance comes from sizes at which such a formula has no
    correct digit. Below the point where rounding shows, it is replaced by A r^q exp(Br + Cr²).
    """
    limit = _where_rounding_shows(function)
    if limit is None:
        return function

    def basis(r: Floats) -> Floats:
        return np.stack([np.ones_like(r), np.log(r / limit), r / limit, (r / limit) ** 2], -1)

    anchors = limit * _ANCHORS
    known = function(anchors)
    sign = np.sign(known[0])
    if not (np.isfinite(known).all() and (known * sign > 0).all()):
        return function
    coefficients = np.linalg.solve(basis(anchors), np.log(np.abs(known)))

    def repaired(r: Floats) -> Floats:
        near_zero = sign * np.exp(basis(np.minimum(r, limit)) @ coefficients)
        return np.where(r < limit, near_zero, function(r))

    return repaired


def _where_rounding_shows(function: Function) -> float | None:
    """The largest probe radius at which it does. None also if the anchors have no room above it."""
    with np.errstate(all="ignore"):
        values = function(_PROBE_RADII[:, None] * _CLUSTER)
        wobble = np.abs(np.diff(values, _DIFFERENCE_ORDER)).max(axis=1)
        is_smooth = wobble <= _ROUGH * np.abs(values).max(axis=1) + _UNDERFLOW
    is_rough = ~is_smooth  # as an undefined value is
    # Rounding shows in every octave; a kink that falls on one probe does not.
    lasting = np.flatnonzero(is_rough[:-2] & is_rough[1:-1] & is_rough[2:])
    if not len(lasting) or lasting[0] < len(_ANCHORS) - 1:
        return None
    return _PROBE_RADII[lasting[0]]
