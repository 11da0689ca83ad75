"""A multilevel estimate as tables, with the reasons where it fell short."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from levysim.analysis.display import Displayed
from levysim.analysis.motion import Motion
from levysim.analysis.multilevel import allocation, speedups, stored
from levysim.analysis.multilevel.climb import Climb
from levysim.analysis.multilevel.diagnosis import (
    BIAS,
    CAP,
    HEAVY_TAIL,
    LIMIT,
    NEAR_ZERO,
    NEVER_SEEN,
    UNDEFINED,
)
from levysim.analysis.results import frame, read_csv, stored_record, write_csv, write_record
from levysim.analysis.strong.statistics import NORMAL_95
from levysim.analysis.warnings import failures, general, held_back, passed_caps
from levysim.arrays import Floats
from levysim.engines.drifts import StepKind
from levysim.errors import InputError
from levysim.runs import caps, pilot, replay
from levysim.runs.chunks import simulate_chunk
from levysim.runs.costs import path_cost
from levysim.runs.executors import in_background
from levysim.runs.moments import COARSE, DIFFERENCE, FINE, Moments
from levysim.runs.sampler import Sampler
from levysim.study.ladder import Level, tightening
from levysim.study.settings import BALANCED, Settings

TABLES = ("estimates", "levels")
ESTIMATE_FILES = tuple(f"{name}.csv" for name in TABLES)
_NS_PER_MICROSECOND = 1000
_ADVICE = {
    HEAVY_TAIL: "Its variance looks infinite, or hangs on very few paths, so the standard "
    "error means little. Bound the quantity, as with min(..., 1000), or temper the measure.",
    NEVER_SEEN: "It depends on an event that is too rare to have been seen in these paths.",
    BIAS: "The corrections of finer levels hardly fall, so the bias cannot be brought down. "
    "The coefficients or the quantity may be too rough; with small_jumps: omit, try gaussian. "
    "If it is decided long before T, shorten T.",
    LIMIT: "That would pass a limit: 10^10 paths on a level, about a day of one core, 2^26 "
    "steps or 10^7 jumps. Ask for a larger tolerance.",
    NEAR_ZERO: "Its value cannot be told from 0, so no share of it can be met. Give the "
    "tolerance as a number.",
}
_UNRESOLVED = (
    "Even the grids of 2^{k} steps and half as many disagree on the paths, so no bias can be "
    "measured. The equation may be too stiff for them. If it explodes, end its paths with "
    "sde.stop."
)
_TRY_IMPLICIT = " Under this steep drift, step: {kind} may be the cause: try step: implicit."
# An unmet tolerance is searched for the effect of taming on about a second's worth of paths.
_SEARCH_NS = 1e9
_MOST_SEARCHED_PATHS = 2**15


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(Displayed):
    """The tables of `estimate`, with the columns of their CSV files, and run.json's content."""

    estimates: pd.DataFrame
    levels: pd.DataFrame
    record: dict[str, Any]

    @property
    def config(self) -> dict[str, Any]:
        return dict(self.record["config"])

    @property
    def converged(self) -> bool:
        """Whether every estimate has met the tolerance."""
        return bool(self.estimates["converged"].all())


def has_control(levels: pd.DataFrame) -> pd.Series:
    """For each row of levels.csv. That of an earlier levysim has none."""
    return (levels["uncontrolled_variance"] - levels["variance"]).abs() > 0


def climbed(sampler: Sampler) -> list[Climb]:
    """Every method, taken as far as it goes. They share rounds, so that all workers stay busy.

    All stop as soon as a cap must be raised, since no sample will be of use then.
    """
    methods = range(len(sampler.ladder.study.methods))
    climbs = [Climb(sampler, method) for method in methods]
    while wanted := allocation.most(*(climb.wanted() for climb in climbs)):
        later_works = [climb.later_work for climb in climbs if climb.later_work is not None]
        has_chosen_levels = len(later_works) == len(climbs)
        if has_chosen_levels and with_higher_caps(climbs):
            break
        if speedups.are_due(climbs):
            sampler = sampler.with_methods(speedups.sped_up(climbs))
            climbs = [Climb(sampler, each.method, each.chooser.first_judge) for each in climbs]
            continue
        restarted = sampler.try_controls(allocation.most(*(climb.planned for climb in climbs)))
        # The plan goes by variances, so those that have changed are measured first.
        paths = dict.fromkeys(restarted, 1) or wanted
        sampler.extend(paths, sum(later_works) if later_works else None)
    return climbs


def with_higher_caps(climbs: Sequence[Climb]) -> Settings | None:
    """The study to start again with, if a path has passed a cap that can still be raised."""
    return caps.raised(climbs[0].study, np.max(list(map(_highest_shares, climbs)), axis=0))


def _highest_shares(climb: Climb) -> Floats:
    """By intensity, on the levels of the sum. Coarser ones may be unstable, and do not count."""
    sampled = filter(climb.survey.has, climb.levels) if climb.chooser.live else ()
    shares = [climb.survey.summary(level).highest_shares for level in sampled]
    return np.max([np.zeros(len(climb.study.sde.intensities)), *shares], axis=0)


def _caveat(climb: Climb, quantity: int) -> str:
    caveat = climb.caveats[quantity]
    is_capped = caps.are_passed(_highest_shares(climb)).any()
    return CAP if is_capped and caveat != UNDEFINED else caveat


def estimates(climbs: Sequence[Climb], record: dict[str, Any]) -> Estimates:
    """The outcome of finished climbs."""
    study = climbs[0].study
    estimate_rows = []
    level_rows: list[tuple[Any, ...]] = []
    with np.errstate(all="ignore"):
        warnings = [*study.warnings, *_of_changed_settings(study)]
        for climb in climbs:
            for index in range(len(study.quantities)):
                estimate_rows.append(_estimate_row(climb, index))
                level_rows.extend(_level_row(climb, index, level) for level in climb.levels)
            warnings.extend(_of_a_climb(climb))
        table = frame("estimates", estimate_rows)
        levels = frame("levels", level_rows)
    record = record | {stored.LEVEL_ROWS: len(levels)}
    distinct_warnings = list(dict.fromkeys(warnings))
    return Estimates(table, levels, record | {"notes": distinct_warnings})


def _estimate_row(climb: Climb, index: int) -> tuple[Any, ...]:
    """Of estimates.csv, for the quantity with this index."""
    method = climb.study.methods[climb.method]
    quantity = climb.study.quantities[index]
    caveat = _caveat(climb, index)
    telescope = climb.telescope(index)
    value, se, bias = telescope.value, telescope.se, telescope.bias
    if caveat == UNDEFINED:
        value = se = bias = math.nan
    elif index in climb.chooser.given_up:
        bias = math.inf  # no pair could judge it
    reach = NORMAL_95 * se + bias
    interval = value - reach, value + reach
    converged = not caveat
    exact = math.nan if quantity.exact is None else quantity.exact
    return method.name, quantity.name, value, se, bias, *interval, converged, caveat, exact


def _level_row(climb: Climb, index: int, level: Level) -> tuple[Any, ...]:
    """Of levels.csv, for the quantity with this index."""
    (plan,) = climb.sampler.ladder.plan(level).methods
    summary = climb.survey.summary(level)
    means, ses, _ = _statistics(summary.moments, index)
    summed = summary.controlled if climb.survey.has_control(level, index) else summary.moments
    controlled_means, controlled_ses, kurtosis = _statistics(summed, index)
    coarse = (means[COARSE], ses[COARSE]) if level.is_pair else (math.nan, math.nan)
    return (
        plan.method.name,
        climb.study.quantities[index].name,
        level.k,
        summary.paths,
        controlled_means[DIFFERENCE],
        controlled_ses[DIFFERENCE],
        controlled_ses[DIFFERENCE] ** 2 * summary.paths,
        kurtosis,
        climb.survey.cost(level) / _NS_PER_MICROSECOND,
        plan.expected_jumps(plan.scheme.grids[0].cutting),
        means[FINE],
        ses[FINE],
        *coarse,
        ses[DIFFERENCE] ** 2 * summary.paths,
        plan.method.step.value,
    )


def _statistics(moments: Moments, index: int) -> tuple[Floats, Floats, float]:
    """One quantity's means and their standard errors, and the kurtosis of its differences."""
    means = moments.mean[:, index]
    if moments.failed[index]:
        return np.full_like(means, math.nan), np.full_like(means, math.nan), math.nan
    ses = moments.deviation[:, index] / np.sqrt(moments.paths - 1)
    return means, ses, moments.kurtosis[DIFFERENCE, index] or math.nan  # a constant has none


def _of_changed_settings(study: Settings) -> list[str]:
    """Warnings on what the levels do otherwise than the config says."""
    warnings = [
        f"The cutoff of {method.name} is chosen level by level, in place of {method.cutoff:g}: the "
        "bias of a fixed one would never fall."
        for method in study.methods
        if not isinstance(method.cutoff, str) and tightening(study, method).cutoff == BALANCED
    ]
    if study.published:
        warnings.append("estimate uses the coupled protocol: the published one has the wrong law.")
    return warnings


def _of_a_climb(climb: Climb) -> list[str]:
    """Warnings on its paths, and one for each caveat."""
    method = climb.study.methods[climb.method].name
    warnings = [] if UNDEFINED in climb.caveats else _of_the_finest_level(climb)
    for index, quantity in enumerate(climb.study.quantities):
        if caveat := _caveat(climb, index):
            unmet = f"{quantity.name} by {method} has not met the tolerance"
            warnings.append(f"{caveat}: {unmet}. {_advice(climb, index)}")
    return warnings


def _advice(climb: Climb, quantity: int) -> str:
    if _caveat(climb, quantity) == CAP:
        sde = climb.study.sde
        driver = list(sde.intensities)[_highest_shares(climb).argmax()]
        passed = passed_caps.named(sde, driver)
        return f"{passed} on some paths, which then jumped too seldom. {passed_caps.REMEDY}"
    if quantity not in climb.chooser.given_up:
        caveat = climb.caveats[quantity]
        kind = climb.study.methods[climb.method].step
        may_be_the_step = climb.study.sde.has_steep_drift and kind is not StepKind.IMPLICIT
        if may_be_the_step and caveat in (HEAVY_TAIL, BIAS, LIMIT):
            return _ADVICE[caveat] + _TRY_IMPLICIT.format(kind=kind)
        return _ADVICE[caveat]
    if level := climb.failing_level(quantity):
        return _why_undefined(climb.sampler, level, quantity)
    return _UNRESOLVED.format(k=climb.chooser.given_up[quantity])


def _of_the_finest_level(climb: Climb) -> list[str]:
    """The warnings that `run` would give of its integrals and its paths."""
    plan = climb.sampler.ladder.plan(climb.levels[-1])
    engine = climb.sampler.job.engine
    samples = in_background(lambda: simulate_chunk(plan, engine, range(plan.study.paths)))
    motion = Motion(plan.methods[0], pilot.fly(plan, engine, samples), 0)
    warnings = general.of_integrals(plan)
    warnings += general.from_paths([motion], samples, chooses_grids=True)
    if motion.plan.method.is_tamed and any(climb.caveats):
        affordable = _SEARCH_NS / path_cost(motion.plan)
        paths = range(int(np.clip(affordable, plan.study.paths, _MOST_SEARCHED_PATHS)))
        searched = in_background(lambda: simulate_chunk(plan, engine, paths))
        warnings += held_back.of_a_distorted_law(motion, searched, method=0)
    return warnings


def _why_undefined(sampler: Sampler, level: Level, quantity: int) -> str:
    """Replays the first path on which it is, to tell whether the path failed or the quantity."""
    plan = sampler.ladder.plan(level)
    engine = sampler.job.engine
    path = level.first_path + int(sampler.summaries[level].moments.failed_path[quantity])
    ends = replay.replayed(plan, engine, [path]).states["x"][0, :, 0]  # all states fail together
    if np.isfinite(ends).all():
        return (
            "It is infinite or undefined on some paths. If first(...) may never come, write "
            "min(first(...), T), with a T that nearly all paths need no longer than."
        )
    failed_grid = int(np.argmin(np.isfinite(ends)))
    failure = replay.failure(plan, engine, method=0, grid=failed_grid, path=path)
    return f"Some paths fail. {failures.explanation(plan.methods[0], failure, engine)}"


def save(outcome: Estimates, folder: Path) -> None:
    for name, table in zip(ESTIMATE_FILES, (outcome.estimates, outcome.levels), strict=True):
        write_csv(folder / name, table)
    write_record(folder, outcome.record)


def load(folder: Path) -> Estimates:
    record = stored_record(folder)
    config = record.get("config", {})
    if "notes" not in record or not {"methods", "quantities"} <= config.keys():
        raise InputError(f"{folder} is damaged. `levysim estimate` writes it again")
    table, levels = (read_csv(folder, name, config) for name in TABLES)
    stored.refuse_missing_rows(folder, table, levels, record)
    return Estimates(table, levels, record)
