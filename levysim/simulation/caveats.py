"""The caveats of a simulation: of each state's moments, and of each quantity's mean.

A moment is absent where the equation shows that. Its standard error needs the moment of twice the
order, and a sample that a few values do not carry.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from levysim.arrays import Floats
from levysim.convergence.caveats import HEAVY_TAIL
from levysim.diagnostics import checks, damping, lost_jumps, stability, tail_index
from levysim.diagnostics.moments import why_moment_is_infinite, why_no_standard_error
from levysim.diagnostics.variational import VariationalEquation
from levysim.execution.chunks import Samples
from levysim.execution.replay import Pilot
from levysim.expressions.tree import Expression
from levysim.functionals.quantity import Quantity
from levysim.messages import Code, Diagnostic, as_record
from levysim.plan.plan import Plan
from levysim.sde.equation import Sde
from levysim.simulation import statistics

ABSENT = "absent"  # in run.json, in place of a caveat's label
_NOTABLE_LOSS = 0.001  # share of the variance: the last digit that its warning prints
_ROUNDING = 1e-9  # of a mean, which a sample without variance is allowed

Values = Mapping[str, Floats]  # (paths,) by the name of a state or a quantity


def findings(
    plan: Plan,
    samples: Samples,
    pilot: Pilot,
    states: Mapping[str, Values],
    quantities: Mapping[str, Values],
) -> dict[str, Any]:
    """Return the caveats and warnings for run.json. `states` and `quantities` are by method."""
    variationals = [VariationalEquation(each, pilot, m) for m, each in enumerate(plan.methods)]
    found = [
        *checks.before_running(plan, [], variationals),
        *checks.of_paths(variationals, samples),
        *_instability(variationals),
    ]
    of_states: dict[str, dict[str, dict[str, str]]] = {}  # by method, state and moment
    of_quantities: dict[str, dict[str, str]] = {}  # by method and quantity
    for method, variational in zip(states, variationals, strict=True):
        of_states[method] = {name: {} for name in states[method]}
        for name, moment, label, diagnostic in _of_states(variational, states[method]):
            of_states[method][name][moment] = label
            found.append(diagnostic)
    for method, variational in zip(quantities, variationals, strict=True):
        of_quantities[method] = {}
        for name, label, warning in _of_quantities(variational, quantities[method]):
            of_quantities[method].setdefault(name, label)
            found += [warning] if warning else []
    found += _lost_variance(plan)
    return {"state_caveats": of_states, "quantity_caveats": of_quantities, **as_record(found)}


def moment_caveat(sde: Sde, quantity: Quantity, sizes: Floats, order: int) -> str:
    """Return ABSENT, HEAVY_TAIL or "" for a moment of a quantity.

    `sizes` are the distances of its finite values from their median.
    """
    if quantity.is_bounded:
        return ""
    if any(lack.is_certain for lack in why_moment_is_infinite(sde, quantity, order)):
        return ABSENT
    is_heavy = why_no_standard_error(sde, quantity, order) or tail_index.fit(sizes, order).is_heavy
    return HEAVY_TAIL if is_heavy else ""


def _label(sde: Sde, quantity: Quantity, values: Floats, order: int) -> str:
    """Return no label for a sample with a failed path, which has a warning of its own."""
    if not np.isfinite(values).all():
        return ""
    return moment_caveat(sde, quantity, tail_index.deviations(values), order)


def _why_absent(sde: Sde, quantity: Quantity, order: int) -> str:
    return next(
        lack.cause.value for lack in why_moment_is_infinite(sde, quantity, order) if lack.is_certain
    )


def _of_states(
    variational: VariationalEquation, ends: Values
) -> Iterator[tuple[str, str, str, Diagnostic]]:
    """Yield the state's name, the moment, the label and the warning of each caveat."""
    sde, method = variational.plan.study.sde, variational.plan.method.name
    remedy = damping.remedy_for_a_heavy_tail(variational, np.array(list(ends.values())))
    remedy = remedy or Diagnostic(Code.MORE_PATHS_OR_QUARTILES)
    for moment, order in statistics.MOMENTS.items():
        for name, variable in sde.variables_by_name.items():
            state = Quantity(name, Expression(variable), functionals=())
            label = _label(sde, state, ends[name], order)
            if not label:
                continue
            diagnostic = Diagnostic.of(Code.HEAVY_MOMENT, moment=moment).followed_by(remedy)
            if label == ABSENT:
                reason = _why_absent(sde, state, order)
                diagnostic = Diagnostic.of(Code.ABSENT_MOMENT, moment=moment, reason=reason)
            subject = None if sde.is_plain else name
            yield name, moment, label, diagnostic.at(method=method, quantity=subject)


def _of_quantities(
    variational: VariationalEquation, values: Values
) -> Iterator[tuple[str, str, Diagnostic | None]]:
    """Yield the quantity's name, the label and any warning of each caveat of a mean."""
    plan, sde = variational.plan, variational.plan.study.sde
    for quantity in plan.study.quantities:
        name, sample = quantity.name, values[quantity.name]
        label = _label(sde, quantity, sample, 1)
        if label == ABSENT:
            reason = _why_absent(sde, quantity, 1)
            absent = Diagnostic.of(Code.ABSENT_MEAN_OF_A_QUANTITY, reason=reason)
            yield name, label, absent.at(quantity=name)
        elif label:
            yield name, label, None
        allowed = sample.std() / np.sqrt(len(sample)) + _ROUNDING * abs(sample.mean())
        if cause := lost_jumps.cause(plan, variational.pilot.engine, quantity, allowed):
            lost = Diagnostic(Code.LOST_JUMPS_OF_A_MEAN).followed_by(cause)
            yield name, lost.code.label, lost.at(method=plan.method.name, quantity=name)


def _instability(variationals: Sequence[VariationalEquation]) -> Iterator[Diagnostic]:
    study = variationals[0].plan.study
    states = tuple(range(len(study.sde.states)))
    for variational in variationals:
        if stability.has_unstable_benchmark(variational, states):
            remedy = stability.stabler_step([variational.benchmark], states)
            diagnostic = Diagnostic(Code.UNSTABLE_SIMULATION).followed_by(remedy)
            yield diagnostic.at(method=variational.plan.method.name, k=study.benchmark)


def _lost_variance(plan: Plan) -> Iterator[Diagnostic]:
    if not plan.study.published:
        return
    shares = {each.method.name: statistics.lost_variance(each) for each in plan.methods}
    losses = [f"{share:.1%} for {name}" for name, share in shares.items() if share > _NOTABLE_LOSS]
    if losses:
        yield Diagnostic.of(Code.LOST_VARIANCE, losses=", ".join(losses))
