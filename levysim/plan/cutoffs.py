"""The choice of each method's cutting on each grid of n = 2^k steps.

a number          DC's h or another cutting's eps, the same on all grids
an expression     of n
theory            eps = 1 / n for AR, and h = n^(-1 / eps) for DC (the paper's Remark 4.1)
balanced          a number of large jumps that is proportional to n
match-jumps       as many large jumps as another method has
match-variance    the small-jump variance of another method, as in the paper's Section 7
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from levysim.errors import SettingError
from levysim.expressions.breakpoints import breakpoints
from levysim.expressions.curves import Curve
from levysim.expressions.tree import ONE, ZERO, Expression, Z, apply, product_of
from levysim.measures.measure import Measure, Side
from levysim.numerics.powers import SMALLEST, continued_to_zero, time_rule
from levysim.plan.published import jump_law
from levysim.plan.settings import (
    BALANCED,
    MATCH_JUMPS,
    MAX_JUMPS_PER_PATH,
    THEORY,
    Formula,
    Method,
    Settings,
)
from levysim.scheme.cutting import (
    SMALLEST_CUTOFF,
    CustomCutting,
    Cutting,
    DynamicCutting,
    FixedCutting,
    matching,
)
from levysim.scheme.jump_rates import sample_times
from levysim.sde.equation import Sde

EPS_RANGE = (1e-30, 1e30)  # so that its powers are floats
DYNAMIC_H_RANGE = (1e-308, 1.0)  # from about the smallest float with full precision
_ANY_EPS = 0.01  # at which a custom cutoff is examined, before its eps is solved for
_EARLY = 1e-9  # share of T, before which a cutoff may be 0 as DC's is, if its jumps are finite
_ENDLESS = "gives infinitely many jumps"
_SAME_RATE = 1e-9  # share by which two rates may differ in rounding
_ALWAYS_LARGE = 0.01  # jumps on a path and side: a Gaussian term is no model of rarer ones
# A level draws at least so many jumps for each step, evenly in time. Otherwise a poor weight could
# leave the same jumps out of all levels, and their corrections would not show that bias.
_EVEN_JUMPS_PER_STEP = 1 / 128
_BELOW_AN_ATOM = 1e-6  # so that the atom in which those jumps lie is large
# Of the largest cutoff, at which |k| is inverted. Near 0 it is a power, so few radii serve there.
_RADIUS_SHARES = np.append(2.0 ** np.arange(-100, -8, 46), 2.0 ** np.arange(-8, 1))
_TINY = 1e-300  # keeps a logarithm finite
_USUAL_JUMPS = 0.5  # on a path and side: the largest, which the usual variance leaves out
_MOST_UNUSUAL = 0.25  # of a measure's mass, on each side, so that rare jumps have usual sizes too


def cuttings(study: Settings, method: Method, ks: Sequence[int]) -> dict[int, Cutting]:
    """Return the method's cutting on each of the grids `ks`, of which the finest comes first."""
    finest = _cutting(study, method, ks[0])
    remedy = "Raise the cutoff"
    if study.changes_with_n(method):
        remedy = "Lower grids.benchmark" if ks[0] == study.benchmark else "Lower grids.coarse"
    refuse_too_many_jumps(study, finest, method.cutoff_key, remedy)
    if not study.changes_with_n(method):
        return dict.fromkeys(ks, finest)
    by_k = {ks[0]: finest} | {k: _cutting(study, method, k) for k in ks[1:]}
    if method.custom or study.reference.has_formula_in_n or method.has_formula_in_n:
        _refuse_rising_cutoffs(study, method, by_k)
    return by_k


def family(study: Settings, method: Method, k: int) -> Callable[[float], Cutting]:
    """Return the method's cuttings on the grid k, as a function of eps or of DC's h^(-eps)."""
    if method.custom:
        return partial(_custom, study, method, k)
    if method.is_weighted:
        return partial(_weighted, study, method, k)
    if method.dynamic_eps is None:
        return FixedCutting
    return partial(DynamicCutting, _dynamic_eps(method, k))


def matched_by(study: Settings, method: Method, cutting: Cutting) -> float:
    """Return the number that this method matches: a cutting's jumps, or its variance."""
    measured = cutting.expected_jumps if method.cutoff == MATCH_JUMPS else cutting.small_variance
    return measured(study.sde.measures, study.sde.horizon)


def refuse_too_many_jumps(
    study: Settings, cutting: Cutting, key: tuple[str, ...], remedy: str
) -> None:
    sde = study.sde
    jumps = cutting.expected_jumps(sde.measures, sde.horizon)
    if jumps <= MAX_JUMPS_PER_PATH:
        jumps = jump_law(study, cutting).candidates
    if jumps <= MAX_JUMPS_PER_PATH and math.isfinite(jumps):
        return
    raise SettingError(
        key,
        f"a benchmark path would have {jumps:.3g} large jumps, past the limit of "
        f"{MAX_JUMPS_PER_PATH:.0e} jumps per path. {remedy}, or shorten sde.T",
    )


def small_jumps_have_at_most(
    share: float, cutting: Cutting, measure: Measure, horizon: float
) -> bool:
    """Return whether the small jumps have at most about this share of the usual variance."""
    times, durations = time_rule(horizon)
    variance = cutting.small_variance_rate(measure, times) @ durations
    return bool(variance <= share * usual_variance(measure, horizon))


def usual_variance(measure: Measure, horizon: float, k: Expression = Z) -> float:
    """Return the variance of Σ k(z) over a usual path's jumps. Rarer ones may make it infinite."""
    tail_mass = np.array([min(_USUAL_JUMPS / horizon, _MOST_UNUSUAL * measure.mass)])
    total = 0.0
    for sign, side in measure:
        radius = side.radius(tail_mass)
        slope = k.on_grid(z=sign * radius)[0] / radius[0] if radius[0] else 1.0  # roughly
        total += slope**2 * side.variance_below(radius)[0]
    return horizon * total


def _cutting(study: Settings, method: Method, k: int) -> Cutting:
    of_its_family = family(study, method, k)
    is_dynamic = method.kind == "dynamic"
    cutoff = method.cutoff
    if cutoff == THEORY:
        cutting = of_its_family(2.0**k if is_dynamic else 2.0**-k)
    elif cutoff == BALANCED:
        cutting = _balanced(study, method, k)
    elif isinstance(cutoff, str):
        cutting = _matched(study, method, k)
    else:
        number = cutoff.at(k) if isinstance(cutoff, Formula) else cutoff
        low, high = DYNAMIC_H_RANGE if is_dynamic else EPS_RANGE
        if not low <= number <= high:
            reason = f"it is {number:g} at n = {2**k}, and must lie from {low:g} to {high:g}"
            raise SettingError(method.cutoff_key, reason)
        cutting = of_its_family(number ** -_dynamic_eps(method, k) if is_dynamic else number)
    if method.custom:
        _refuse_impossible_cutoffs(study, method, cutting, k)
    return cutting


def _dynamic_eps(method: Method, k: int) -> float:
    eps = method.dynamic_eps
    number = eps.at(k) if isinstance(eps, Formula) else eps or 0.0
    if not 0 < number < 1:
        reason = f"it is {number:g} at n = {2**k}, and must lie strictly between 0 and 1"
        raise SettingError((*method.cutoff_key[:-1], "eps"), reason)
    return number


def _matched(study: Settings, method: Method, k: int) -> Cutting:
    quantity = partial(matched_by, study, method)
    target = quantity(_cutting(study, study.reference, k))
    if method.custom:  # its mistakes would otherwise pass for a failure to match
        _refuse_impossible_cutoffs(study, method, _custom(study, method, k, _ANY_EPS), k)
    if target > 0 and (matched := matching(family(study, method, k), quantity, target)):
        return matched
    what = "expected large jumps" if method.cutoff == MATCH_JUMPS else "small-jump variance"
    raise SettingError(
        method.cutoff_key,
        f"no cutoff between 1e-30 and 1e30 matches the {what} of {study.reference.name} "
        f"at k = {k} ({target:.3g}). Give a number, or change that method's cutoff",
    )


def _balanced(study: Settings, method: Method, k: int) -> Cutting:
    """Return a cutting with jumps in proportion to n. For 2n, DC and T = 1 it is `theory`."""
    measures = study.sde.measures
    horizon = study.sde.horizon
    jumps = 2.0**k / method.steps_per_jump
    if method.kind == "dynamic":
        eps = _dynamic_eps(method, k)
        uncut_until = horizon if method.goes_by_driver else 0.0
        return DynamicCutting(eps, jumps / 2 / horizon ** (1 - eps), uncut_until)
    of_its_family = family(study, method, k)
    any_cutting = of_its_family(_ANY_EPS)
    if method.custom:
        _refuse_impossible_cutoffs(study, method, any_cutting, k)

    def count(cutting: Cutting) -> float:
        if study.is_a_level and method.kind != "fixed":
            # One rule in time serves every eps to a few digits, and plans many levels quickly.
            s, durations = time_rule(horizon, any_cutting.breakpoints(measures, horizon))
            return float(cutting.jump_rate(measures, s) @ durations)
        return cutting.expected_jumps(measures, horizon)

    return matching(of_its_family, count, jumps) or of_its_family(SMALLEST_CUTOFF)


def _custom(study: Settings, method: Method, k: int, eps: float) -> CustomCutting:
    assert method.custom
    sde = study.sde
    plus, minus = (each.expression.substituted(n=2.0**k, eps=eps) for each in method.custom)
    if not method.has_eps:
        plus, minus = (product_of(Expression(eps), each) for each in (plus, minus))

    def cutoff(driver: int, sign: float, side: Side) -> Expression:
        formula = plus if sign > 0 else minus
        if not study.is_a_level:
            return formula
        return apply("minimum", formula, Expression(_largest_cutoff(study, method, k, side)))

    return _by_side(sde, eps, cutoff)


def _weighted(study: Settings, method: Method, k: int, eps: float) -> CustomCutting:
    """Return the cutting under which a jump is large if w(t) |k(z)| > eps. See `weights`."""
    sde = study.sde

    def cutoff(driver: int, sign: float, side: Side) -> Expression:
        size = apply("divide", Expression(eps), study.weights[driver])
        shapes = sde.shapes[driver]
        largest = _largest_cutoff(study, method, k, side)
        return _radius_of(size, shapes[0].k if shapes else Z, sign, largest)

    return _by_side(sde, eps, cutoff)


def _by_side(
    sde: Sde, eps: float, cutoff: Callable[[int, float, Side], Expression]
) -> CustomCutting:
    by_driver = []
    for driver, term in enumerate(sde.jump_terms):
        by_sign = {sign: cutoff(driver, sign, side) for sign, side in term.measure}
        by_driver.append((by_sign.get(1.0, ONE), by_sign.get(-1.0, ONE)))
    return CustomCutting(eps, tuple(by_driver), sde.horizon)


def _largest_cutoff(study: Settings, method: Method, k: int, side: Side) -> float:
    """Return the radius above which jumps are large, however little they weigh."""
    sde = study.sde
    rate = min(_ALWAYS_LARGE / sde.horizon, _MOST_UNUSUAL * side.mass)
    if study.is_a_level or method.cutoff == BALANCED:
        sides = len(list(sde.measures))
        rate = max(rate, _EVEN_JUMPS_PER_STEP * 2**k / sides / sde.horizon)
    return float(side.radius(np.array(rate))) * (1 - _BELOW_AN_ATOM)


def _radius_of(size: Expression, k: Expression, sign: float, largest: float) -> Expression:
    """Return roughly the least radius at which |k| reaches `size`, and at most `largest`."""
    radius = size
    if k != Z and largest > 0:
        radii = largest * _RADIUS_SHARES
        sizes = np.abs(continued_to_zero(k.of("z", sign))(radii))
        log_sizes, first = np.unique(np.log(np.fmax.accumulate(sizes) + _TINY), return_index=True)
        inverse = Curve(log_sizes, np.log(radii[first]), is_step=False)
        radius = apply("exp", apply(inverse, apply("log", size))) if len(first) > 1 else ZERO
    return apply("minimum", radius, Expression(largest))


def _refuse_impossible_cutoffs(study: Settings, method: Method, cutting: Cutting, k: int) -> None:
    """Refuse a cutoff that is negative, undefined or takes infinitely many jumps, with its time."""
    assert isinstance(cutting, CustomCutting)
    sde = study.sde
    key = (*method.cutoff_key[:-1], "cutoff")
    for _, side in sde.measures:
        formula = cutting.formula(side)
        at = breakpoints(formula, SMALLEST * sde.horizon, sde.horizon)
        times = np.unique([*sample_times(sde.horizon, at.points).ravel(), *at.points, sde.horizon])
        values = formula.on_grid(t=times)
        has_no_end = (
            np.isinf(side.mass) & (values < SMALLEST_CUTOFF) & (times > _EARLY * sde.horizon)
        )
        faults = {"is undefined": np.isnan(values), "is negative": values < 0, _ENDLESS: has_no_end}
        for fault, where in faults.items():
            if where.any():
                time = sde.t0 + round(times[where.argmax()] / sde.horizon, 9) * sde.horizon
                raise SettingError(key, f"it {fault} at t = {time:.6g}, for n = {2**k}")
        if len(at.unresolved):
            raise SettingError(
                key, f"it changes too often near t = {sde.t0 + at.unresolved[0]:.3g}"
            )
        if math.isinf(cutting.expected_jumps(Measure(side, None), sde.horizon)):
            raise SettingError(key, f"it {_ENDLESS} at t = {sde.t0:g}, for n = {2**k}")


def _refuse_rising_cutoffs(study: Settings, method: Method, by_k: Mapping[int, Cutting]) -> None:
    """A coarse grid takes its jumps from those of the finer ones, so it may have no others."""
    sde = study.sde
    for (fine_k, fine), (coarse_k, coarse) in pairwise(by_k.items()):
        times = sample_times(sde.horizon, coarse.kinks(sde.measures)).ravel()
        for _, side in sde.measures:
            has_more = coarse.rate(side)(times) > (1 + _SAME_RATE) * fine.rate(side)(times)
            if np.any(has_more):
                time = sde.t0 + times[np.flatnonzero(has_more)[-1]]
                raise SettingError(
                    method.cutoff_key if method.has_eps else (*method.cutoff_key[:-1], "cutoff"),
                    f"at t = {time:.3g} the cutoff is larger for n = {2**fine_k} than for "
                    f"n = {2**coarse_k}. A finer grid must draw all jumps of a coarser one",
                )
