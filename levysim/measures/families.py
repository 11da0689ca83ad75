"""The named families of Lévy measures, which a config selects with `measure.type`.

To add one, write a `Side` with its density on r = |z| > 0, and a function under `@_family` that
makes the two sides from the parameters. Tails, inverses and moments are then tabulated from the
density, and the config's keys and their checks follow from the parameters:

    @dataclass(frozen=True)
    class RayleighSide(Side):
        rate: float
        scale: float

        def density(self, r: Floats) -> Floats:
            return self.rate * r / self.scale**2 * np.exp(-((r / self.scale) ** 2) / 2)

    @_family("rayleigh", {"rate": WEIGHT, "scale": SCALE})
    def _rayleigh(rate: float, scale: float) -> Measure:
        return Measure(plus=RayleighSide(rate, scale) if rate else None, minus=None)

A density that can have a narrow peak must also list its `breakpoints`, as `NormalSide` does.
No part of its formula may overflow: see `NigSide`. Give the family a row in docs/equations.md, a
test of a known moment in tests/measures/test_families.py, and an entry in `measures` of
tests/product/test_random_configs.py.

Each docstring below gives the Lévy density ν(z), where ν(dz) = ν(z) dz.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import k1e

from levysim.arrays import Floats
from levysim.errors import SettingError
from levysim.measures.family import (
    LARGEST_VALUE,
    SCALE,
    SIGNED,
    SMALLEST_VALUE,
    WEIGHT,
    Family,
    Parameter,
    is_in_range,
)
from levysim.measures.measure import LARGEST_RADIUS, Measure, Side, sharing_equal_sides
from levysim.measures.points import points_side
from levysim.measures.stable import ALPHA, stable_side
from levysim.numerics.powers import LARGEST

FAMILIES: dict[str, Family] = {}  # by `measure.type`, in the order in which messages list them

_MAX_POINTS = 1000  # each adds a piece to the tables, and so time to a plan

# These three are for normal and lognormal sizes. The first two count standard deviations.
_NORMAL_BREAKPOINTS = np.arange(-40.0, 41.0, 2.0)  # out to where the density underflows
_NORMAL_REACH = 30  # beyond it, a side has no mass that a float could hold
_NARROWEST = 1e-9  # a peak's width over its position. In a narrower one, rounding r would show.
# The sizes that make up a lognormal mean have a normal logarithm too, centred at mu + sigma².
# Tables must reach this many standard deviations beyond that, which leaves out 1e-9 of the mean.
_LOGNORMAL_REACH = 6

# Values of shape log(r / scale), until the density underflows. A large shape is a narrow peak.
_PARETO_BREAKPOINTS = 2.0 ** np.arange(-1, 11)

_TEMPERED_ALPHA = Parameter(lambda alpha: 0 <= alpha < 2, "must be at least 0 and below 2")
# From Y = 2 on, CGMY is no Lévy measure. Below 0 its mass is finite.
_Y = Parameter(lambda y: -5 <= y < 2, "must be at least -5 and below 2")
_PROBABILITY = Parameter(
    lambda p: p == 0 or SMALLEST_VALUE <= p <= 1, "must be a probability, from 0 to 1"
)
_SIZES = Parameter(
    lambda z: is_in_range(abs(z)), "must be of a size from 1e-12 to 1e12", form="list"
)
_MU = Parameter(
    lambda mu: abs(mu) <= math.log(LARGEST_VALUE), "is the mean of log z, and must be within ±27.6"
)
# Below 0.05, more than 1e-14 of Pareto's sizes would lie past LARGEST_RADIUS. At 1e6 they all equal
# `scale` to six digits.
_SHAPE = Parameter(lambda shape: 0.05 <= shape <= 1e6, "must be from 0.05 to 1e6")

_Pair = tuple[float, float]  # a parameter's values for z > 0 and for z < 0
_Maker = Callable[..., Measure]


def _family(name: str, parameters: Mapping[str, Parameter]) -> Callable[[_Maker], _Maker]:
    """Register a function, which takes the `parameters` in their order, as a `Family`."""

    def register(measure: _Maker) -> _Maker:
        FAMILIES[name] = Family(measure, parameters)
        return measure

    return register


# Measures of infinite activity


@_family(
    "truncated-stable",
    {"alpha": ALPHA.by_side(), "c": WEIGHT.by_side(1.0), "radius": SCALE.by_side(1.0)},
)
def _truncated_stable(alpha: _Pair, c: _Pair, radius: _Pair) -> Measure:
    """The density is c / |z|^(1 + alpha) for |z| <= radius, as in the paper's experiments."""
    return sharing_equal_sides(*map(stable_side, alpha, c, radius))


@dataclass(frozen=True)
class TemperedSide(Side):
    """The density c exp(-rate r) / r^(1 + alpha).

    Its integrals are incomplete gamma functions of negative order. SciPy has none, and the
    recurrence that gives them cancels near alpha = 0 and 1, so the tables of `Side` serve instead.
    """

    alpha: float
    c: float
    rate: float

    def density(self, r: Floats) -> Floats:
        return self.c * np.exp(-self.rate * r) * r ** (-1 - self.alpha)


def _tempered_side(alpha: float, c: float, rate: float) -> Side | None:
    return TemperedSide(alpha, c, rate) if c else None


@_family(
    "tempered-stable",
    {"alpha": _TEMPERED_ALPHA.by_side(), "c": WEIGHT.by_side(1.0), "lambda": SCALE.by_side()},
)
def _tempered_stable(alpha: _Pair, c: _Pair, rate: _Pair) -> Measure:
    """The density is c exp(-lambda |z|) / |z|^(1 + alpha) (Cont and Tankov, 2004)."""
    return sharing_equal_sides(*map(_tempered_side, alpha, c, rate))


@_family("stable", {"alpha": ALPHA.by_side(), "c": WEIGHT.by_side(1.0)})
def _stable(alpha: _Pair, c: _Pair) -> Measure:
    """The density is c / |z|^(1 + alpha) (Samorodnitsky and Taqqu, 1994). See also `StableLaw`."""
    return sharing_equal_sides(*map(stable_side, alpha, c))


@_family("cgmy", {"C": WEIGHT, "G": SCALE, "M": SCALE, "Y": _Y})
def _cgmy(c: float, g: float, m: float, y: float) -> Measure:
    """The density is C exp(-M z) / z^(1 + Y) for z > 0, and C exp(-G |z|) / |z|^(1 + Y) for z < 0.

    The source is Carr, Geman, Madan and Yor (2002).
    """
    return Measure(plus=_tempered_side(y, c, m), minus=_tempered_side(y, c, g))


@_family("variance-gamma", {"sigma": WEIGHT, "theta": SIGNED, "nu": SCALE})
def _variance_gamma(sigma: float, theta: float, nu: float) -> Measure:
    """The density is exp(-|z| / m±) / (nu |z|), with m₊ - m₋ = theta nu and m₊ m₋ = sigma² nu / 2.

    The process is theta t + sigma B(t), subordinated to a gamma process of variance rate nu (Madan,
    Carr and Chang, 1998).
    """

    def side(m: float) -> Side | None:
        return _tempered_side(0.0, 1 / nu, 1 / m) if m else None

    product = sigma**2 * nu / 2
    larger = math.sqrt((theta * nu / 2) ** 2 + product) + abs(theta) * nu / 2
    smaller = product / larger if larger else 0.0  # a difference would cancel
    plus, minus = (larger, smaller) if theta >= 0 else (smaller, larger)
    return Measure(side(plus), side(minus))


@dataclass(frozen=True)
class NigSide(Side):
    alpha: float
    beta: float  # with this side's sign
    delta: float

    def density(self, r: Floats) -> Floats:
        # k1e(u) is exp(u) K_1(u). With the exponentials joined, neither overflows.
        decay = np.exp((self.beta - self.alpha) * r) * k1e(self.alpha * r)
        return self.alpha * self.delta / np.pi * decay / r


@_family("nig", {"alpha": SCALE, "beta": SIGNED, "delta": SCALE})
def _nig(alpha: float, beta: float, delta: float) -> Measure:
    """The density is (alpha delta / π) exp(beta z) K_1(alpha |z|) / |z|, with Bessel's K_1.

    This is the normal inverse Gaussian process of Barndorff-Nielsen (1997).
    """
    if abs(beta) >= alpha:
        raise SettingError(("beta",), f"it must lie strictly between -alpha and alpha = {alpha:g}")
    return Measure(NigSide(alpha, beta, delta), NigSide(alpha, -beta, delta))


# Compound Poisson processes, whose jumps come at a finite `rate`


@dataclass(frozen=True)
class NormalSide(Side):
    rate: float
    mean: float  # with this side's sign
    sd: float

    def density(self, r: Floats) -> Floats:
        peak = self.rate / (self.sd * math.sqrt(2 * math.pi))
        return peak * np.exp(-(((r - self.mean) / self.sd) ** 2) / 2)

    @property
    def breakpoints(self) -> Floats:
        radii = self.mean + self.sd * _NORMAL_BREAKPOINTS
        return radii[radii > 0]


@_family("normal", {"rate": WEIGHT, "mean": SIGNED, "sd": SCALE})
def _normal(rate: float, mean: float, sd: float) -> Measure:
    """The density is rate exp(-(z - mean)² / (2 sd²)) / (sd √(2π)) (Merton, 1976)."""

    def side(signed_mean: float) -> Side | None:
        has_mass = rate and signed_mean > -_NORMAL_REACH * sd
        return NormalSide(rate, signed_mean, sd) if has_mass else None

    if sd < _NARROWEST * abs(mean):
        raise SettingError(("sd",), "it is too small beside the mean. Use type: points")
    return Measure(side(mean), side(-mean))


def _exponential_side(rate: float, eta: float) -> Side | None:
    """Return the density rate eta exp(-eta r), which is a tempered one with alpha = -1."""
    return _tempered_side(-1.0, rate * eta, eta)


@_family("double-exponential", {"rate": WEIGHT, "p": _PROBABILITY, "eta": SCALE.by_side()})
def _double_exponential(rate: float, p: float, eta: _Pair) -> Measure:
    """The density is rate p± eta± exp(-eta± |z|), with p₊ = p and p₋ = 1 - p (Kou, 2002)."""
    eta_plus, eta_minus = eta
    plus = _exponential_side(rate * p, eta_plus)
    minus = _exponential_side(rate * (1 - p), eta_minus)
    return Measure(plus, minus)


@_family("points", {"sizes": _SIZES, "rates": replace(WEIGHT, form="list")})
def _points(sizes: Sequence[float], rates: Sequence[float]) -> Measure:
    """The measure has no density: it is Σ rates[i] δ(sizes[i])."""
    if len(sizes) > _MAX_POINTS:
        raise SettingError(("sizes",), f"the limit is {_MAX_POINTS:,} points. Merge some")
    if len(rates) not in (1, len(sizes)):
        raise SettingError(("rates",), f"give one rate, or one for each of the {len(sizes)} sizes")
    rate_of_each = np.broadcast_to(rates, len(sizes)).tolist()
    pairs = list(zip(sizes, rate_of_each, strict=True))
    plus = points_side((size, rate) for size, rate in pairs if size > 0)
    minus = points_side((-size, rate) for size, rate in pairs if size < 0)
    return Measure(plus, minus)


@_family("poisson", {"rate": WEIGHT})
def _poisson(rate: float) -> Measure:
    """The measure is rate δ(1), which gives the Poisson process."""
    return Measure(plus=points_side([(1.0, rate)]), minus=None)


@_family("exponential", {"rate": WEIGHT, "mean": SCALE})
def _exponential(rate: float, mean: float) -> Measure:
    """The density is (rate / mean) exp(-z / mean) for z > 0."""
    return Measure(plus=_exponential_side(rate, 1 / mean), minus=None)


@dataclass(frozen=True)
class LognormalSide(Side):
    rate: float
    median: float  # exp(mu)
    sigma: float

    def density(self, r: Floats) -> Floats:
        score = np.log(r / self.median) / self.sigma
        return self.rate * np.exp(-(score**2) / 2) / (r * self.sigma * math.sqrt(2 * math.pi))

    @property
    def breakpoints(self) -> Floats:
        return self.median * np.exp(self.sigma * _NORMAL_BREAKPOINTS)


@_family("lognormal", {"rate": WEIGHT, "mu": _MU, "sigma": SCALE})
def _lognormal(rate: float, mu: float, sigma: float) -> Measure:
    """The density is rate exp(-(log z - mu)² / (2 sigma²)) / (z sigma √(2π)) for z > 0."""
    if sigma < _NARROWEST:
        raise SettingError(("sigma",), "it is so small that all sizes are one. Use type: points")
    # At this sigma, mu + sigma² + _LOGNORMAL_REACH sigma is the logarithm of the tables' end.
    widest = math.sqrt(math.log(LARGEST) - mu + _LOGNORMAL_REACH**2 / 4) - _LOGNORMAL_REACH / 2
    if sigma > widest:
        raise SettingError(
            ("sigma",),
            f"it is the sd of log z, and at this mu must be below {widest:.3g}. A wider law "
            f"has part of its mean in sizes past the limit of {LARGEST:.0e}",
        )
    return Measure(plus=LognormalSide(rate, math.exp(mu), sigma) if rate else None, minus=None)


@dataclass(frozen=True)
class ParetoSide(Side):
    rate: float
    shape: float
    low: float = 1.0  # the scale

    def density(self, r: Floats) -> Floats:
        return self.shape * self.tail(r) / r

    def tail(self, r: Floats | float) -> Floats:
        return self.rate * (self.low / np.maximum(r, self.low)) ** self.shape

    @property
    def breakpoints(self) -> Floats:
        logarithms = _PARETO_BREAKPOINTS / self.shape
        return self.low * np.exp(logarithms[logarithms < 1])  # further out it is smooth in log r

    def _solve_tail(self, mass: Floats) -> Floats:
        return np.minimum(self.low * (self.rate / mass) ** (1 / self.shape), LARGEST_RADIUS)


@_family("pareto", {"rate": WEIGHT, "shape": _SHAPE, "scale": SCALE})
def _pareto(rate: float, shape: float, scale: float) -> Measure:
    """The density is rate shape scale^shape / z^(1 + shape) for z > scale."""
    return Measure(plus=ParetoSide(rate, shape, scale) if rate else None, minus=None)
