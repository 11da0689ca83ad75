"""Where a tamed or an implicit step damps the drift, and what that does to the law.

Both steps divide the drift by 1 + d h: see `scheme/tamed_implicit.py`. On a typical step that
biases all paths. Far out it biases the tail: after a large jump the solution returns almost at
once, and a tamed path by less than 1 a step. To measure that, the farthest paths are run again with
implicit steps.
"""

from collections.abc import Iterator

import numpy as np

from levysim.arrays import Floats, Integers
from levysim.diagnostics.tail_index import deviations
from levysim.diagnostics.variational import Jacobians, VariationalEquation
from levysim.execution import pilot
from levysim.execution.chunks import Samples
from levysim.messages import Code, Diagnostic
from levysim.scheme.engine import Schedule
from levysim.scheme.tamed_implicit import StepKind
from levysim.sde.dependence import feedback_groups
from levysim.sde.equation import Sde

# Shares of the drift that a typical step may remove without a warning. Each step removes some, so
# smaller ones would warn on ordinary grids.
_TAMED_AWAY = 0.02
_DAMPED_AWAY = 0.2  # an Ornstein-Uhlenbeck process then has a variance that is 39% too large
_STRONG_DAMPING = 0.5  # the share from which a path returns much too slowly

# For each value that is printed, one in so many paths is run again, and at least so many.
_PATHS_PER_REPLAYED = 64
_FEWEST_REPLAYED = 64
_MOST_REPLAYED = 2048  # to bound the memory of their recorded nodes
_FAR_APART = 0.1  # of a value's size: ordinary steps of the two kinds differ by much less
_STANDARD_ERRORS = 2  # from which a change matters: the printed interval then misses


def tamed_drift(variational: VariationalEquation) -> Iterator[Diagnostic]:
    """Yield a diagnostic if taming removes a noticeable share of a typical drift."""
    if variational.benchmark.kind is StepKind.TAMED:
        shares = _typically_removed(variational)
        yield from _most_damped(Code.TAMED_DRIFT, variational, shares, _TAMED_AWAY)


def damped_drift(variational: VariationalEquation) -> Iterator[Diagnostic]:
    """Yield a diagnostic if an implicit step is too long for the relaxation of a noisy state."""
    kind = variational.benchmark.kind
    if kind.damps and kind is not StepKind.TAMED:
        shares = _typically_removed(variational) * _has_noise_or_feedback(variational.benchmark.sde)
        yield from _most_damped(Code.DAMPED_DRIFT, variational, shares, _DAMPED_AWAY)


def remedy_for_a_heavy_tail(
    variational: VariationalEquation, ends: Floats | None = None
) -> Diagnostic | None:
    """Return a remedy if the step strongly damps the drift at the farthest of `ends`.

    `ends` has the shape (states, paths). By default they are the pilot's.
    """
    grid, sde = variational.benchmark, variational.benchmark.sde
    ends = grid.recorded.states[:, -1] if ends is None else ends
    if not sde.has_steep_drift or not np.isfinite(ends).all():
        return None
    farthest = ends[:, [deviations(row).argmax() for row in ends]]  # a path for each state
    if np.diag(_removed(grid, farthest, sde.horizon)).max() < _STRONG_DAMPING:
        return None
    code = Code.TAMED_TAIL if grid.kind is StepKind.TAMED else Code.DAMPED_TAIL
    return Diagnostic.of(code, step=grid.kind.value)


def tamed_law(
    variational: VariationalEquation, samples: Samples, method: int
) -> Iterator[Diagnostic]:
    """Yield what implicit steps would change on the farthest paths that taming strongly damps."""
    if variational.benchmark.kind is not StepKind.TAMED:
        return
    study = variational.plan.study
    tamed = [*samples.quantities[method, 0], *samples.states_at_the_end(method)]
    paths = _strongly_damped(variational, _farthest_paths(tamed))
    if not len(paths):
        return
    implicit = _under_implicit_steps(variational, paths)
    facts = {"method": variational.plan.method.name, "total": len(tamed[0])}

    observed = len(study.quantities)  # its index, since the states follow the quantities
    has_failed = np.isfinite(tamed[observed][paths]) & ~np.isfinite(implicit[observed])
    if has_failed.any():
        yield Diagnostic.of(Code.TAMED_EXPLOSION, count=has_failed.sum(), **facts)

    names = [*(quantity.name for quantity in study.quantities), *_names_of_ends(study.sde)]
    changes: list[Diagnostic] = []
    for index, values in enumerate(tamed):  # the later states may not have been kept
        corrected = _corrected(values, paths, implicit[index])
        changes += _changed_moments(names[index], values, corrected, is_a_state=index >= observed)
    if changes:
        distortion = Diagnostic.of(Code.TAMED_LAW, count=len(paths), k=study.benchmark, **facts)
        yield distortion.followed_by(*changes)


def _removed(grid: Jacobians, x: Floats, t: Floats | float) -> Floats:
    """Return, by state, the share d h / (1 + d h) of the drift that a step from x removes.

    It is 0 on a path that has failed or stopped.
    """
    dampings = np.array([grid.damping(state, x, t) for state in range(len(grid.sde.states))])
    shares = np.nan_to_num(1 - 1 / (1 + dampings * grid.step))
    if grid.sde.stop is None:
        return shares
    return np.where(grid.sde.stop(t=t, **grid.point(x)) == 1, 0.0, shares)


def _typically_removed(variational: VariationalEquation) -> Floats:
    """Return, by state, the median share of the drift that the benchmark's steps remove."""
    grid = variational.benchmark
    typical = grid.x[..., : variational.pilot.typical]
    return np.median(_removed(grid, typical, grid.t), axis=(1, 2))


def _most_damped(
    code: Code, variational: VariationalEquation, shares: Floats, least_share: float
) -> Iterator[Diagnostic]:
    if shares.max() >= least_share:
        state = variational.benchmark.sde.states[shares.argmax()].name
        method = variational.plan.method.name
        yield Diagnostic.of(code, share=shares.max(), method=method, state=state)


def _has_noise_or_feedback(sde: Sde) -> np.ndarray:
    """Return that by state. Any other state just follows its equilibrium, however it is damped."""
    found = np.zeros(len(sde.states), bool)
    for coefficient in sde.diffusions:
        found[coefficient.state] = True
    for jump in sde.jump_coefficients:
        found[jump.state] |= any(jump.measure)
    for group in feedback_groups(sde):
        found[list(group)] |= len(group) > 1
    return found


def _farthest_paths(samples: list[Floats]) -> Integers:
    """Return the paths that lie farthest from the median in any of these samples."""
    count = np.clip(len(samples[0]) // _PATHS_PER_REPLAYED, _FEWEST_REPLAYED, _MOST_REPLAYED)
    finite = np.nan_to_num(samples, posinf=0.0, neginf=0.0)
    return np.unique([np.argsort(deviations(row), kind="stable")[-count:] for row in finite])


def _strongly_damped(variational: VariationalEquation, paths: Integers) -> Integers:
    """Return those of `paths` whose drift is strongly damped at some recorded node."""
    plan, grid = variational.plan, variational.benchmark
    times = grid.recorded.times
    steps = np.linspace(0, plan.scheme.steps, len(times)).round().astype(int)
    marks = Schedule.of({(0, 0): steps})
    solution = pilot.pilot_run(
        pilot.benchmark_alone(plan), variational.pilot.engine, paths.tolist(), marks
    )
    states = solution.recorded_states[:, 0].swapaxes(0, 1)  # (states, nodes, paths)
    return paths[(_removed(grid, states, times[:, None]) > _STRONG_DAMPING).any(axis=(0, 1))]


def _under_implicit_steps(variational: VariationalEquation, paths: Integers) -> list[Floats]:
    """Return the quantities, what is observed at T, and the states after the first."""
    plan = variational.plan.with_step(StepKind.IMPLICIT)
    solution = pilot.pilot_run(
        pilot.benchmark_alone(plan), variational.pilot.engine, paths.tolist()
    )
    quantities = [
        quantity(solution.states, solution.accumulators) for quantity in plan.study.quantities
    ]
    _, *later_states = solution.states.values()
    return [
        np.broadcast_to(values, solution.ends.shape)[0, 0]
        for values in (*quantities, solution.ends, *later_states)
    ]


def _names_of_ends(sde: Sde) -> list[str]:
    """Name what is observed at T, and the states after the first."""
    by_variable = {variable: name for name, variable in sde.variables_by_name.items()}
    observed = by_variable.get(str(sde.observed.head), "observe")
    return [f"{name}(T)" for name in (observed, *(state.name for state in sde.states[1:]))]


def _corrected(tamed: Floats, paths: Integers, implicit: Floats) -> Floats:
    """Return the whole sample, with the implicit values of `paths` where those are far apart."""
    is_far_apart = np.abs(implicit - tamed[paths]) > _FAR_APART * np.abs(implicit)
    corrected = tamed.copy()
    corrected[paths[is_far_apart]] = implicit[is_far_apart]
    return corrected


def _changed_moments(
    name: str, tamed: Floats, corrected: Floats, is_a_state: bool
) -> Iterator[Diagnostic]:
    """Yield the printed moments that change by more than sampling would explain."""
    terms = {"mean": (tamed, corrected)}
    # A variance that rises shows only that some paths were corrected, and others like them not.
    if is_a_state and corrected.var() < tamed.var():
        terms["variance"] = (tamed - tamed.mean()) ** 2, (corrected - corrected.mean()) ** 2
    for moment, (old, new) in terms.items():
        if abs(old.mean() - new.mean()) > _STANDARD_ERRORS * new.std() / np.sqrt(len(new)):
            yield Diagnostic.of(
                Code.CHANGED_MOMENT, moment=moment, name=name, tamed=old.mean(), implicit=new.mean()
            )
