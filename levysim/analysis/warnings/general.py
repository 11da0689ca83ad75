"""What a reader must know before trusting a study's numbers."""

import math
from collections.abc import Sequence
from functools import cache, partial
from itertools import product

import numpy as np

from levysim.analysis.motion import Motion
from levysim.analysis.strong import theorem
from levysim.analysis.warnings import failures, windows
from levysim.arrays import Floats
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.integrability import has_moment
from levysim.model.integrals.quadrature import TOLERANCE
from levysim.model.integrals.table import NotFiniteError
from levysim.noise.coupling import Coupling
from levysim.runs.chunks import Samples
from levysim.study import cutoffs
from levysim.study.method_plan import MethodPlan
from levysim.study.plan import Plan
from levysim.study.settings import THEORY, Settings

_MISMATCH = 0.01
_TAMED_AWAY = 0.02
_UNBALANCED = 4  # a factor, by which T changes the jumps per step of `h: theory`


def listing(values: list[float] | list[int]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def before_running(
    plan: Plan, orders: Sequence[float], motions: Sequence[Motion] = ()
) -> list[str]:
    """What the settings show, for norms of these orders, and at the states that paths reach."""
    reached = [x for own in motions[:1] for x in np.linspace(*own.states, 5)]
    study = plan.study
    notes = [
        *study.warnings,
        *_moments(study, orders),
        *of_integrals(plan),
        *windows.warnings(plan, reached),
    ]
    for method in plan.methods:
        notes += _of_method(method, orders)
    return notes


def _moments(study: Settings, orders: Sequence[float]) -> list[str]:
    def exists(p: float) -> bool:
        return has_moment(study.sde, study.measure, p)

    absent = [p for p in orders if not exists(p)]
    rough = [p for p in orders if exists(p) and not exists(2 * p)]
    notes = []
    if absent:
        notes.append(
            f"The moment of order p = {listing(absent)} of the jumps does not exist. Errors for "
            "that p may be infinite in truth, and then their estimates do not settle."
        )
    if rough:
        notes.append(
            f"For p = {listing(rough)} the jumps have no moment of order 2p, so the standard "
            "errors may be too small."
        )
    return notes


def _of_method(plan: MethodPlan, orders: Sequence[float]) -> list[str]:
    name, scheme, notes = plan.method.name, plan.scheme, []
    if any(plan.study.measure) and not scheme.jumps.candidates:
        notes.append(f"{name} has no large jumps: its cutoff is above all of the measure.")
    if scheme.sde.has_diffusion and any(theorem.bound(plan, p).rate > 0.5 for p in orders):
        notes.append(
            f"For {name}, the theorem's rate at p < 2 is above 1/2. With a Brownian term, an "
            "Euler scheme does not reach that in general."
        )
    if scheme.coupling is Coupling.INDEPENDENT:
        why = "" if plan.method.coupling else " (the default, since c does not factor)"
        notes.append(
            f"{name} uses the independent coupling{why}. Its law is Scheme 2's, but its strong "
            "rate is no better than with the small jumps omitted."
        )
    if plan.method.dynamic_eps and plan.method.cutoff == THEORY:
        notes += _long_horizon(plan, plan.method.dynamic_eps)
    return notes + _mismatch(plan)


def _mismatch(plan: MethodPlan) -> list[str]:
    study, method = plan.study, plan.method
    if not method.matches:
        return []
    matched = cache(partial(cutoffs.matched_by, study, method))  # grids often share a cutting
    for k, target in cutoffs.cuttings(study, study.reference, list(plan.cuttings)).items():
        own, other = matched(plan.cuttings[k]), matched(target)
        if not math.isclose(own, other, rel_tol=_MISMATCH):
            return [
                f"{method.name} cannot have {method.cutoff}: at k = {k} it gets {own:.4g}, and "
                f"{study.reference.name} has {other:.4g}. A fixed cutoff takes all of a point mass "
                "or none. Let the dynamic cutting match the fixed one."
            ]
    return []


def _long_horizon(plan: MethodPlan, eps: float) -> list[str]:
    horizon, k = plan.study.sde.horizon, min(plan.cuttings)
    jumps = plan.expected_jumps(plan.cuttings[k])
    if 1 / _UNBALANCED < horizon ** (1 - eps) < _UNBALANCED or not jumps:
        return []
    return [
        f"h: theory is the paper's formula, which keeps jumps and steps near each other only for T "
        f"near 1. Over a time of {horizon:g}, {plan.method.name} has {jumps:,.0f} large jumps for "
        f"{2**k:,} steps. To balance them, write h: balanced."
    ]


def of_integrals(plan: Plan) -> list[str]:
    """Integrals that miss their accuracy."""
    return _unresolved(plan) + [note for own in plan.methods for note in _of_quadrature(own)]


def _of_quadrature(plan: MethodPlan) -> list[str]:
    error = plan.quadrature.error(plan.study.sde.probe_states) if plan.quadrature else 0.0
    if not error > 10 * TOLERANCE:
        return []
    return [
        f"The quadrature of c for {plan.method.name} reaches only {error:.0e} near x0, not "
        f"{TOLERANCE:.0e}: c is not smooth in z, and the true error may be larger still."
    ]


def _unresolved(plan: Plan) -> list[str]:
    places = [misfit.place for misfit in sorted(plan.misfits, key=lambda misfit: -misfit.error)]
    for own in plan.methods:
        places += list(own.driver.in_time.unresolved[:1])
        for sign, side in plan.study.measure:
            radii = own.driver.in_size[sign].unresolved
            places += list(radii[side.tail(radii) * np.minimum(radii, 1.0) ** 2 > 1e-6][:1])
    if not places:
        return []
    return [
        f"sde.jump or the density switches or oscillates too fast to be integrated, near a time or "
        f"size of {places[0]:.3g}. The compensator and the small jumps' variance may be inaccurate."
    ]


def from_paths(motions: Sequence[Motion], samples: Samples) -> list[str]:
    """What the benchmark's paths show."""
    notes = []
    for method, motion in enumerate(motions):
        plan, ends = motion.plan, samples.terminal[method]
        finite = ends[np.isfinite(ends)]
        if len(finite) < len(ends):
            notes += _failed_paths(motion, ends, samples.quantities[method, 0])
        notes += _taming(motion) + _saturated_thinning(motion)
        if plan.scheme.quadrature and len(finite):
            notes += _quadrature_at_extremes(plan, np.array([finite.min(), finite.max()]))
    return notes


def _failed_paths(motion: Motion, ends: Floats, quantities: Floats) -> list[str]:
    plan, has_failed = motion.plan, ~np.isfinite(ends)
    were_decided = quantities.size and np.isfinite(quantities[:, has_failed]).all()
    if not motion.failure or (were_decided and plan.study.is_level):  # an estimate lacks nothing
        return []
    note = (
        f"{has_failed.sum():,} of {len(ends):,} benchmark paths of {plan.method.name} overflowed "
        f"or became undefined. {failures.explanation(plan, motion.failure)}"
    )
    return [f"{note} They had decided every quantity by then." if were_decided else note]


def _saturated_thinning(motion: Motion) -> list[str]:
    """In z < rate(t, x), the sizes must reach as far as the rate does."""
    study, own = motion.plan.study, motion.grids[0]
    rules = [
        node
        for node in study.sde.jump.parts()
        if node.head in COMPARISONS and "z" in node.variables and len(node.variables) > 1
    ]
    t, x = own.trail.times[:, None], own.trail.states
    for rule, (sign, side) in product(rules, study.measure):
        at_the_end, beyond = (rule.on_grid(t=t, x=x, z=sign * z) for z in (side.high, 1e100))
        if side.high < np.inf and (cut_off := np.abs(at_the_end - beyond) == 1).any():
            node, path = np.argwhere(cut_off)[0]
            return [
                f"At t = {study.sde.t0 + t[node, 0]:.3g}, x = {x[node, path]:.3g}, a condition in "
                f"sde.jump has not yet switched at the measure's end, z = {sign * side.high:g}. "
                "If it thins the jumps, their rate is capped there: widen measure.support."
            ]
    return []


def _taming(motion: Motion) -> list[str]:
    own = motion.grids[0]
    if not motion.plan.scheme.benchmark_is_tamed:
        return []
    lost = np.abs(own.drift(own.x[:, : motion.pilot.typical])) * own.step
    share = float(np.median(np.nan_to_num(lost)))
    if share < _TAMED_AWAY:
        return []
    remedy = "Use step: euler" if motion.plan.study.is_level else "Raise grids.benchmark"
    return [
        f"Taming removes about {share:.0%} of the drift on a typical benchmark step of "
        f"{motion.plan.method.name}. {remedy}, or measure X in larger units."
    ]


def _quadrature_at_extremes(plan: MethodPlan, states: Floats) -> list[str]:
    assert plan.scheme.quadrature
    try:
        with np.errstate(all="ignore"):
            error = plan.scheme.quadrature.error(states)
    except NotFiniteError:
        error = np.inf
    if error <= 100 * TOLERANCE:
        return []
    return [
        f"X(T) of {plan.method.name} reaches from {states[0]:.3g} to {states[1]:.3g}. At those "
        f"extremes the quadrature of c has a relative error of {error:.0e}."
    ]
