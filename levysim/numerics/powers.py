"""Integrals of functions that behave like a power near 0 or near infinity.

No table reaches 0 or infinity. So the function's exponent is read off where the table ends, and
the rest is the integral of that power. The exponent also tells whether the integral is finite.
"""

import numpy as np

from levysim.arrays import Floats, Function
from levysim.numerics.table import NO_POINTS, Table, fit, gauss_points

# Tables span these limits. Beyond them a function is continued as a power.
SMALLEST = 2.0**-120
LARGEST = 2.0**120
EXPONENT_RESOLUTION = 1e-13  # rounding cannot tell apart exponents that are closer

# An exponent is read between a table's end and this multiple of it. Near 0 a large ratio lessens
# the rounding. Far out it is small, since a tail need not be a power for long.
_RATIO_NEAR_ZERO = 2.0**16
_RATIO_FAR_OUT = 0.5

# The panels of `time_rule`, as fractions of the horizon: sixteenths, and before those a geometric
# sequence for a singularity at 0.
_TIME_EDGES = np.concatenate([[0.0], 4.0 ** np.arange(-20, -1), np.arange(2, 17) / 16])

# `continued_to_zero` probes one cluster of points in each octave. The numbers are not round, since
# arithmetic on round ones can be exact, and would hide the rounding.
_PROBE_RADII = 0.7368 * 2.0 ** -np.arange(3, 60)
_CLUSTER = 1 + 1.2345e-6 * np.arange(8)
_DIFFERENCE_ORDER = 5  # on so tight a cluster, such a difference of a smooth function is rounding
_ROUGH = 3e-11  # of the values. Less would start the series further out, where it fits worse.
_UNDERFLOW = 1e-280  # roughness below this comes from the end of the floats, not from cancelling
_FIT_NODES = 2.0 ** np.arange(4)  # one for each of A, q, B and C, as multiples of the rough radius


class DivergentError(ArithmeticError):
    """The integral is infinite."""


def exponent_near(function: Function, x: float, ratio: float) -> Floats:
    """Return the q in f(x) ~ x^q, from x and ratio * x. It is NaN at a zero or a sign change."""
    with np.errstate(all="ignore"):
        near, far = function(np.array([x, ratio * x]))
        keeps_its_sign = near * np.sign(far) > 0
        return np.where(keeps_its_sign, np.log(far / near) / np.log(ratio), np.nan)


def remainder(function: Function, end: float, *, to_infinity: bool = False) -> Floats:
    """Return ∫ f over (0, end), or over (end, ∞), with f continued as a power from `end`."""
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
    """Return the table of x -> ∫_0^x f, for x up to `scale`. The options are those of `fit`."""
    low = SMALLEST * scale
    table = fit(function, low, scale, jointly=jointly, at=at)
    return table.integral(finite(remainder(function, low)))


def time_rule(horizon: float, at: Floats = NO_POINTS) -> tuple[Floats, Floats]:
    """Return the nodes and weights of a quadrature on [0, horizon] that gives a few digits."""
    return gauss_points(np.union1d(horizon * _TIME_EDGES, at))


def finite(integral: Floats) -> Floats:
    """Return the integral, or raise `DivergentError` if it is not finite."""
    if not np.isfinite(integral).all():
        raise DivergentError
    return integral


def continued_to_zero(function: Function) -> Function:
    """Return the function, with a series near 0 if it cancels there, as exp(z) - 1 does.

    Near alpha = 2 most of the small jumps' variance comes from sizes at which such a formula has no
    correct digit. Below the radius at which rounding shows, it is replaced by A r^q exp(Br + Cr²).
    """
    limit = _cancellation_radius(function)
    if limit is None:
        return function

    def basis(r: Floats) -> Floats:
        return np.stack([np.ones_like(r), np.log(r / limit), r / limit, (r / limit) ** 2], -1)

    nodes = limit * _FIT_NODES
    known = function(nodes)
    sign = np.sign(known[0])
    if not (np.isfinite(known).all() and (known * sign > 0).all()):
        return function
    coefficients = np.linalg.solve(basis(nodes), np.log(np.abs(known)))

    def continued(r: Floats) -> Floats:
        near_zero = sign * np.exp(basis(np.minimum(r, limit)) @ coefficients)
        return np.where(r < limit, near_zero, function(r))

    return continued


def _cancellation_radius(function: Function) -> float | None:
    """Return the largest radius at which rounding shows, if any leaves room for the fit above."""
    with np.errstate(all="ignore"):
        values = function(_PROBE_RADII[:, None] * _CLUSTER)
        noise = np.abs(np.diff(values, _DIFFERENCE_ORDER)).max(axis=1)
        is_smooth = noise <= _ROUGH * np.abs(values).max(axis=1) + _UNDERFLOW
    is_rough = ~is_smooth  # as an undefined value is
    # Rounding shows in every octave; a kink that falls on one probe does not.
    lasting = np.flatnonzero(is_rough[:-2] & is_rough[1:-1] & is_rough[2:])
    if not len(lasting) or lasting[0] < len(_FIT_NODES) - 1:
        return None
    return _PROBE_RADII[lasting[0]]
