"""Where a tamed or an implicit step holds the drift back, and what that does to the law.

Both divide the drift by 1 + d h: see `engines/drifts.py`. On a typical step that is a bias of all
paths. Far out it is the tail's: after a large jump the solution returns almost at once, and a tamed
path by less than 1 a step. To measure that, the farthest paths are run again with implicit steps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from levysim.analysis.local import Local
from levysim.analysis.motion import Motion
from levysim.analysis.warnings.wording import process_name
from levysim.arrays import Floats, Integers
from levysim.engines.drifts import StepKind
from levysim.engines.interface import Schedule
from levysim.model.influence import feedback_groups
from levysim.runs import replay
from levysim.runs.chunks import Samples

# Shares of the drift that a typical step may remove unremarked. They are judgements: each step
# removes some, so smaller ones would warn on ordinary grids.
_TAMED_AWAY = 0.02
_DAMPED_AWAY = 0.2  # an Ornstein-Uhlenbeck process then has a variance that is 39% too large
_HELD = 0.5  # the share from which a step holds a path back

# For each number that is printed, one in so many paths is run again, and at least so many.
_PATHS_PER_REPLAYED = 64
_FEWEST_REPLAYED = 64
_MOST_REPLAYED = 2048  # to bound the memory of their trails
_FAR_APART = 0.1  # of a value's size: ordinary steps of the two kinds differ by much less
_STANDARD_ERRORS = 2  # from which a change matters: the printed interval then misses
_FASTER = 4  # times a tamed step's increment, from which an implicit one is worth naming


def _removed(local: Local, x: Floats, t: Floats | float) -> Floats:
    """By state, the share of its drift that a step from x removes.

    It is 0 on a path that has failed, or that rests where its stop holds.
    """
    states = range(len(local.sde.states))
    dampings = np.array([local.damping(state, x, t) for state in states])
    shares = np.nan_to_num(1 - 1 / (1 + dampings * local.step))
    if local.sde.stop is None:
        return shares
    return np.where(local.sde.stop(t=t, **local.point(x)) == 1, 0.0, shares)


def of_a_typical_step(motion: Motion, chooses_grids: bool) -> list[str]:
    kind = motion.benchmark.kind
    if kind is StepKind.TAMED:
        return _of_a_typical_tamed_step(motion, chooses_grids)
    # An estimate's levels see an implicit step's bias, and its finest grid may well be stiff.
    if kind.damps and not chooses_grids:
        return _of_a_typical_implicit_step(motion)
    return []


def _of_a_typical_tamed_step(motion: Motion, chooses_grids: bool) -> list[str]:
    shares = _typically_removed(motion)
    state = int(shares.argmax())
    if shares[state] < _TAMED_AWAY:
        return []
    process = process_name(motion.benchmark.sde, state)
    finer = "" if chooses_grids else "raise grids.benchmark, "
    return [
        f"Taming {_removal(motion, shares[state])}. Use step: implicit, {finer}or measure "
        f"{process} in larger units."
    ]


def _of_a_typical_implicit_step(motion: Motion) -> list[str]:
    shares = _typically_removed(motion) * _needs_its_pace(motion.benchmark)
    state = int(shares.argmax())
    if shares[state] < _DAMPED_AWAY:
        return []
    process = process_name(motion.benchmark.sde, state)
    return [
        f"step: implicit {_removal(motion, shares[state])}. It is stable, but {process} relaxes "
        "too slowly, so its spread and what it drives may be far off. Raise grids.benchmark."
    ]


def _typically_removed(motion: Motion) -> Floats:
    """By state, the median share of its drift that the benchmark's steps remove."""
    local = motion.benchmark
    typical = local.x[..., : motion.pilot.typical]
    return np.median(_removed(local, typical, local.t), axis=(1, 2))


def _removal(motion: Motion, share: float) -> str:
    name = motion.plan.method.name
    return f"removes about {share:.0%} of the drift on a typical benchmark step of {name}"


def _needs_its_pace(local: Local) -> np.ndarray:
    """By state. One without noise or feedback just follows its rest point, however it is damped."""
    sde = local.sde
    needs = np.zeros(len(sde.states), bool)
    for coefficient in sde.diffusions:
        needs[coefficient.state] = True
    for jump in sde.jump_coefficients:
        needs[jump.state] |= any(jump.measure)
    for group in feedback_groups(sde):
        needs[list(group)] |= len(group) > 1
    return needs


def of_a_heavy_tail(motion: Motion, ends: Floats | None = None) -> str:
    """What to do about a heavy tail before using more paths, or "" if the step has no part.

    It has one if it holds back the farthest of `ends`, which are (states, paths).
    """
    local, sde = motion.benchmark, motion.benchmark.sde
    ends = local.trail.states[:, -1] if ends is None else ends
    if not sde.has_steep_drift or not np.isfinite(ends).all():
        return ""
    distances = np.abs(ends - np.median(ends, axis=1, keepdims=True))
    farthest = ends[:, distances.argmax(axis=1)]  # a column for each state: its farthest path
    removed = np.diag(_removed(local, farthest, sde.horizon))
    state = int(removed.argmax())
    if removed[state] < _HELD:
        return ""

    def divisor(grid: Local) -> float:
        """1 + d h, for that state on its farthest path."""
        return 1 + grid.damping(state, farthest, sde.horizon)[state] * local.step

    cause = f"The farthest paths are those that step: {local.kind} brings back too slowly"
    if divisor(local) > _FASTER * divisor(local.with_step(StepKind.IMPLICIT)):
        return f"{cause}, so more paths will not help: use step: implicit."
    return f"{cause}. Raise grids.benchmark before you use more paths."


class _Series(NamedTuple):
    """One value of each path, whose mean is printed or measured against."""

    name: str
    values: Floats
    is_a_state: bool  # then its variance is printed too


class _Change(NamedTuple):
    name: str
    tamed: float
    mended: float  # with implicit steps on the paths that were held back


def of_a_distorted_law(motion: Motion, samples: Samples, method: int) -> list[str]:
    """If implicit steps on the paths that taming held back would change a result clearly."""
    if motion.benchmark.kind is not StepKind.TAMED:
        return []
    all_series = _series(motion, samples, method)
    held = _held_paths(motion, _farthest_paths(all_series))
    if not len(held):
        return []
    again = _values_under_implicit_steps(motion, held)
    name, total = motion.plan.method.name, len(all_series[0].values)
    warnings = []
    observed = len(motion.plan.study.quantities)  # its series follows theirs
    has_failed = np.isfinite(all_series[observed].values[held]) & ~np.isfinite(again[observed])
    if has_failed.any():
        warnings.append(
            f"Taming may hide an explosion in {name}: at least {has_failed.sum():,} of {total:,} "
            "paths that it holds back do not stay finite under step: implicit. If the solution "
            "explodes, end its paths with sde.stop. If not, raise grids.benchmark."
        )
    changes = [
        f"{change.name} from {change.tamed:.3g} to {change.mended:.3g}"
        for series, values in zip(all_series, again, strict=False)
        for change in _changes(series, held, values)
    ]
    if changes:
        warnings.append(
            f"Taming distorts the law of {name}: a tamed drift moves a state by less than 1 a "
            f"step, which held back at least {len(held):,} of {total:,} paths at k = "
            f"{motion.plan.study.benchmark}. Implicit steps on those alone change "
            f"{'; '.join(changes)}. More paths will not help. Use step: implicit."
        )
    return warnings


def _series(motion: Motion, samples: Samples, method: int) -> list[_Series]:
    """The quantities, what is observed, and the later states if they are kept."""
    study, sde = motion.plan.study, motion.plan.study.sde
    of_quantities = zip(study.quantities, samples.quantities[method, 0], strict=True)
    series = [_Series(quantity.name, values, False) for quantity, values in of_quantities]
    observed = "observe"
    if sde.observed.head in sde.variables:
        observed = process_name(sde, sde.variables.index(str(sde.observed.head)))
    names = [observed, *(state.name for state in sde.states[1:])]
    ends = zip(names, samples.states_at_the_end(method), strict=False)
    return series + [_Series(f"{name}(T)", values, True) for name, values in ends]


def _values_under_implicit_steps(motion: Motion, paths: Integers) -> list[Floats]:
    """In the order of `_series`."""
    plan = motion.plan.with_step(StepKind.IMPLICIT)
    solution = replay.of_one_method(plan, motion.pilot.engine, paths.tolist())
    quantities = [quantity(solution.states, solution.tallies) for quantity in plan.study.quantities]
    _, *later_states = solution.states.values()
    return [
        np.broadcast_to(values, solution.ends.shape)[0, 0]
        for values in (*quantities, solution.ends, *later_states)
    ]


def _farthest_paths(all_series: list[_Series]) -> Integers:
    total = len(all_series[0].values)
    count = np.clip(total // _PATHS_PER_REPLAYED, _FEWEST_REPLAYED, _MOST_REPLAYED)
    chosen = []
    for series in all_series:
        values = np.nan_to_num(series.values, posinf=0.0, neginf=0.0)
        distances = np.abs(values - np.median(values))
        chosen.append(np.argsort(distances, kind="stable")[-count:])
    return np.unique(chosen)


def _held_paths(motion: Motion, paths: Integers) -> Integers:
    """Those of `paths` that are held back at some node of a trail."""
    local = motion.benchmark
    times = local.trail.times
    steps = np.linspace(0, motion.plan.scheme.steps, len(times)).round().astype(int)
    marks = Schedule.of({(0, 0): steps})
    solution = replay.of_one_method(motion.plan, motion.pilot.engine, paths.tolist(), marks)
    states = solution.recorded_states[:, 0].swapaxes(0, 1)
    is_held = _removed(local, states, times[:, None]) > _HELD  # (states, nodes, paths)
    return paths[is_held.any(axis=(0, 1))]


def _changes(series: _Series, held: Integers, again: Floats) -> Iterator[_Change]:
    """Those of its moments that change by more than sampling would explain."""
    tamed = series.values
    is_far_apart = np.abs(again - tamed[held]) > _FAR_APART * np.abs(again)
    mended = tamed.copy()
    mended[held[is_far_apart]] = again[is_far_apart]
    samples = {f"the mean of {series.name}": (tamed, mended)}
    # A variance that rises shows only that some paths were mended, and others like them not.
    if series.is_a_state and mended.var() < tamed.var():
        squares = (tamed - tamed.mean()) ** 2, (mended - mended.mean()) ** 2
        samples[f"the variance of {series.name}"] = squares
    for name, (old, new) in samples.items():
        se = new.std() / np.sqrt(len(new))
        if abs(old.mean() - new.mean()) > _STANDARD_ERRORS * se:
            yield _Change(name, old.mean(), new.mean())
