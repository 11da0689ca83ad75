"""What a reader must know before trusting a study's numbers."""

from collections.abc import Sequence

import numpy as np

from levysim.analysis import theorem
from levysim.arrays import Floats
from levysim.model.moments import has_moment
from levysim.model.quadrature import TOLERANCE
from levysim.model.table import NotFiniteError
from levysim.noise.coupling import Coupling
from levysim.study.method_plan import MethodPlan
from levysim.study.plan import Plan
from levysim.study.settings import THEORY, Settings

_UNBALANCED = 4  # a factor, by which T changes the jumps per step of `h: theory`


def listing(values: list[float] | list[int]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def before_running(plan: Plan, orders: Sequence[float]) -> list[str]:
    """What the settings alone show, about norms of these orders."""
    study = plan.study
    notes = [*study.remarks, *_moments(study, orders)]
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
    if scheme.quadrature and (error := scheme.quadrature.error(plan.study.sde.probe_states)) > (
        10 * TOLERANCE
    ):
        notes.append(
            f"The quadrature of c for {name} reaches only {error:.0e} near x0, not "
            f"{TOLERANCE:.0e}: c is not smooth in z, and the true error may be larger still."
        )
    return notes


def _long_horizon(plan: MethodPlan, eps: float) -> list[str]:
    horizon, k = plan.study.sde.horizon, min(plan.cuttings)
    jumps = plan.expected_jumps(plan.cuttings[k])
    if 1 / _UNBALANCED < horizon ** (1 - eps) < _UNBALANCED or not jumps:
        return []
    return [
        f"h: theory is the paper's formula, which keeps jumps and steps near each other only for T "
        f"near 1. With T = {horizon:g}, {plan.method.name} has {jumps:,.0f} large jumps for "
        f"{2**k:,} steps. To balance them, rescale time so that T is 1, or give h a number."
    ]


def from_paths(methods: Sequence[MethodPlan], terminal: Floats) -> list[str]:
    """What the benchmark's values at T show."""
    notes = []
    for plan, values in zip(methods, terminal, strict=True):
        finite = values[np.isfinite(values)]
        if len(finite) < len(values):
            notes.append(
                f"{len(values) - len(finite):,} of {len(values):,} benchmark paths of "
                f"{plan.method.name} overflowed or became undefined (NaN)."
            )
        if plan.scheme.quadrature and len(finite):
            notes += _quadrature_at_extremes(plan, np.array([finite.min(), finite.max()]))
    return notes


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
