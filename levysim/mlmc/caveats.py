"""Why an estimate has not met its tolerance, and the other warnings of `estimate`."""

from collections.abc import Iterator

import numpy as np

from levysim.diagnostics import checks, damping, failures, integrals, lost_jumps, thinning
from levysim.diagnostics.moments import why_no_standard_error
from levysim.diagnostics.variational import VariationalEquation
from levysim.execution import caps, pilot, replay
from levysim.execution.chunks import Samples
from levysim.messages import Code, Diagnostic
from levysim.mlmc.driver import AdaptiveMlmc
from levysim.mlmc.levels import Level, with_level_cutoff
from levysim.mlmc.sampler import Sampler
from levysim.plan.settings import BALANCED, Settings
from levysim.scheme.tamed_implicit import StepKind

_MAY_BE_THE_STEP = (Code.BIAS, Code.HEAVY_ESTIMATE, Code.LIMIT)  # under a steep drift
# After an unmet tolerance, the effect of taming is sought on about a second's worth of paths.
_SEARCH_NS = 1e9
_MOST_SEARCHED_PATHS = 2**15


def of_the_settings(study: Settings) -> Iterator[Diagnostic]:
    """Yield the config's warnings, and what the levels do otherwise than the config says."""
    yield from study.warnings
    for method in study.methods:
        if isinstance(method.cutoff, float) and with_level_cutoff(study, method).cutoff == BALANCED:
            yield Diagnostic.of(Code.CUTOFF_BY_LEVEL, method=method.name)
    if study.published:
        yield Diagnostic(Code.COUPLED_PROTOCOL)


def of_the_finest_level(mlmc: AdaptiveMlmc) -> Iterator[Diagnostic]:
    """Yield the warnings that `run` would give of that level's integrals and paths."""
    if Code.UNDEFINED_QUANTITY in mlmc.caveats:
        return
    plan = mlmc.sampler.hierarchy.plan(mlmc.levels[-1])
    engine = mlmc.sampler.job.engine
    samples = Samples.of(plan.study, pilot.pilot_run(plan, engine, range(plan.study.paths)))
    variational = VariationalEquation(
        plan.methods[0], replay.record_pilot(plan, engine, samples), 0
    )
    yield from integrals.inaccurate_integrals(plan)
    yield from checks.of_the_finest_level(variational, samples)
    if variational.plan.method.is_tamed and any(mlmc.caveats):
        count = pilot.affordable_paths(
            variational.plan, _SEARCH_NS, plan.study.paths, _MOST_SEARCHED_PATHS
        )
        searched = Samples.of(plan.study, pilot.pilot_run(plan, engine, range(count)))
        yield from damping.tamed_law(variational, searched, method=0)


def caveat(mlmc: AdaptiveMlmc, quantity: int) -> Diagnostic | None:
    """Return why the quantity with this index has not met the tolerance, or None if it has."""
    code = mlmc.caveats[quantity]
    if code is not Code.UNDEFINED_QUANTITY and (passed := _passed_cap(mlmc)):
        return passed
    return _why_unmet(mlmc, quantity, code) if code else _lost_jumps(mlmc, quantity)


def _passed_cap(mlmc: AdaptiveMlmc) -> Diagnostic | None:
    sde, shares = mlmc.study.sde, mlmc.highest_shares
    if not caps.caps_are_passed(shares).any():
        return None
    driver = list(sde.intensities)[shares.argmax()]
    key, cap = thinning.intensity_key(sde, driver), sde.intensities[driver].cap
    return Diagnostic.of(Code.CAP, key=key, cap=cap).followed_by(Diagnostic(Code.CAP_AT_ITS_LIMIT))


def _lost_jumps(mlmc: AdaptiveMlmc, quantity: int) -> Diagnostic | None:
    (plan,) = mlmc.sampler.hierarchy.plan(mlmc.levels[-1]).methods
    asked = mlmc.study.tolerance_of(quantity)
    assert asked
    allowed = asked.around(mlmc.estimator(quantity).value) / mlmc.stats.gain
    engine = mlmc.sampler.job.engine
    cause = lost_jumps.cause(plan, engine, mlmc.study.quantities[quantity], allowed)
    return Diagnostic(Code.LOST_JUMPS).followed_by(cause) if cause else None


def _why_unmet(mlmc: AdaptiveMlmc, quantity: int, code: Code) -> Diagnostic:
    study = mlmc.study
    if needed := mlmc.selector.too_narrow.get(quantity):
        return Diagnostic.of(Code.TOO_NARROW, k=needed)
    if code is Code.UNRESOLVED:
        return Diagnostic.of(code, k=mlmc.selector.unresolved[quantity])
    if code is Code.UNDEFINED_QUANTITY and (level := mlmc.failing_level(quantity)):
        return _why_undefined(mlmc.sampler, level, quantity)
    if code is Code.NO_VARIANCE:
        reason = why_no_standard_error(study.sde, study.quantities[quantity])[0]
        return Diagnostic.of(code, reason=reason.cause.value)
    step = study.methods[mlmc.method].step
    if code in _MAY_BE_THE_STEP and study.sde.has_steep_drift and step is not StepKind.IMPLICIT:
        return Diagnostic(code).followed_by(Diagnostic.of(Code.TRY_IMPLICIT_STEPS, step=step.value))
    return Diagnostic(code)


def _why_undefined(sampler: Sampler, level: Level, quantity: int) -> Diagnostic:
    """Replay the first path without a value, to tell whether the path failed or the quantity."""
    plan = sampler.hierarchy.plan(level)
    engine = sampler.job.engine
    path = level.first_path + int(sampler.summaries[level].moments.failed_path[quantity])
    ends = pilot.pilot_run(plan, engine, [path]).states["x"][0, :, 0]  # all states fail together
    if np.isfinite(ends).all():
        return Diagnostic(Code.UNDEFINED_QUANTITY)
    failed_grid = int(np.argmin(np.isfinite(ends)))
    failure = replay.locate_failure(plan, engine, method=0, grid=failed_grid, path=path)
    explanation = failures.explanation(plan.methods[0], failure, engine)
    return Diagnostic(Code.FAILED_PATHS).followed_by(explanation)
