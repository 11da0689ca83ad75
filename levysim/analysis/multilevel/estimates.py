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
from levysim.analysis.multilevel import allocation
from levysim.analysis.multilevel.climb import Climb
from levysim.analysis.multilevel.diagnosis import (
    BIAS,
    HEAVY_TAIL,
    LIMIT,
    NEAR_ZERO,
    NEVER_SEEN,
    UNDEFINED,
)
from levysim.analysis.results import frame, read_csv, stored_record, write_csv, write_record
from levysim.analysis.strong.statistics import NORMAL_95
from levysim.analysis.warnings import failures, general
from levysim.errors import InputError
from levysim.runs import pilot, replay
from levysim.runs.chunks import simulate_chunk
from levysim.runs.executors import in_background
from levysim.runs.levels import Sampler, cost
from levysim.runs.moments import COARSE, DIFFERENCE, FINE
from levysim.study.ladder import Level, tightening
from levysim.study.settings import BALANCED, Settings

TABLES = ("estimates", "levels")
ESTIMATE_FILES = tuple(f"{name}.csv" for name in TABLES)
_ADVICE = {
    HEAVY_TAIL: "Its variance looks infinite, or hangs on very few paths, so the standard "
    "error means little. Bound the quantity, as with min(..., 1000), or temper the measure. "
    "Under a steep or singular drift the Euler step may be the cause: try step: tamed.",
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
    "measured. The equation may explode, or be too stiff for an Euler step."
)


@dataclass(frozen=True)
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

    @property
    def notes(self) -> list[str]:
        return list(self.record["notes"])


def climbed(sampler: Sampler) -> list[Climb]:
    """Every method, taken as far as it goes."""
    climbs = [Climb(sampler, method) for method in range(len(sampler.ladder.study.methods))]
    while wanted := allocation.most(*(climb.wanted() for climb in climbs)):
        planned = [climb.later_work for climb in climbs if climb.later_work is not None]
        sampler.extend(wanted, sum(planned) if planned else None)
    return climbs


def estimates(climbs: Sequence[Climb], record: dict[str, Any]) -> Estimates:
    study = climbs[0].study
    with np.errstate(all="ignore"):
        table = frame("estimates", [row for climb in climbs for row in _estimate_rows(climb)])
        levels = frame("levels", [row for climb in climbs for row in _level_rows(climb)])
        notes = [
            *study.warnings,
            *_changed_settings(study),
            *(n for c in climbs for n in _notes(c)),
        ]
    return Estimates(table, levels, record | {"notes": list(dict.fromkeys(notes))})


def _estimate_rows(climb: Climb) -> list[tuple[Any, ...]]:
    rows, method = [], climb.study.methods[climb.method].name
    for index, quantity in enumerate(climb.study.quantities):
        telescope, caveat = climb.telescope(index), climb.caveats[index]
        value, se, bias = telescope.value, telescope.se, telescope.bias
        if caveat == UNDEFINED:
            value = se = bias = math.nan
        elif index in climb.chooser.given_up:
            bias = math.inf
        reach = NORMAL_95 * se + bias
        exact = math.nan if quantity.exact is None else quantity.exact
        interval = value - reach, value + reach
        rows.append((method, quantity.name, value, se, bias, *interval, not caveat, caveat, exact))
    return rows


def _level_rows(climb: Climb) -> list[tuple[Any, ...]]:
    rows, ladder = [], climb.sampler.ladder
    for index, quantity in enumerate(climb.study.quantities):
        for level in climb.levels:
            moments, (plan,) = climb.survey.summary(level).moments, ladder.plan(level).methods
            is_sound = np.nan if moments.failed[index] else 1.0
            means = moments.mean[:, index] * is_sound
            ses = moments.deviation[:, index] / np.sqrt(moments.paths - 1) * is_sound
            coarse = (means[COARSE], ses[COARSE]) if level.is_pair else (math.nan, math.nan)
            rows.append(
                (
                    plan.method.name,
                    quantity.name,
                    level.k,
                    int(moments.paths),
                    means[DIFFERENCE],
                    ses[DIFFERENCE],
                    ses[DIFFERENCE] ** 2 * moments.paths,
                    moments.kurtosis[DIFFERENCE, index] * is_sound or math.nan,
                    cost(ladder, level) / 1000,
                    plan.expected_jumps(plan.scheme.grids[0].cutting),
                    means[FINE],
                    ses[FINE],
                    *coarse,
                )
            )
    return rows


def _changed_settings(study: Settings) -> list[str]:
    notes = [
        f"The cutoff of {method.name} is chosen level by level, in place of {method.cutoff:g}: the "
        "bias of a fixed one would never fall."
        for method in study.methods
        if not isinstance(method.cutoff, str) and tightening(study, method).cutoff == BALANCED
    ]
    if study.published:
        notes.append("estimate uses the coupled protocol: the published one has the wrong law.")
    return notes


def _notes(climb: Climb) -> list[str]:
    method = climb.study.methods[climb.method].name
    notes = [] if UNDEFINED in climb.caveats else _of_the_finest_level(climb)
    for index, quantity in enumerate(climb.study.quantities):
        if caveat := climb.caveats[index]:
            unmet = f"{quantity.name} by {method} has not met the tolerance"
            notes.append(f"{caveat}: {unmet}. {_advice(climb, index)}")
    return notes


def _advice(climb: Climb, quantity: int) -> str:
    if quantity not in climb.chooser.given_up:
        return _ADVICE[climb.caveats[quantity]]
    if level := climb.failing_level(quantity):
        return _why_undefined(climb.sampler, level, quantity)
    return _UNRESOLVED.format(k=climb.chooser.given_up[quantity])


def _of_the_finest_level(climb: Climb) -> list[str]:
    """The warnings that `run` would give of its integrals and its paths."""
    plan, engine = climb.sampler.ladder.plan(climb.levels[-1]), climb.sampler.job.engine
    samples = in_background(lambda: simulate_chunk(plan, engine, range(plan.study.paths)))
    motion = Motion(plan.methods[0], pilot.fly(plan, engine, samples), 0)
    return general.of_integrals(plan) + general.from_paths([motion], samples)


def _why_undefined(sampler: Sampler, level: Level, quantity: int) -> str:
    plan, engine = sampler.ladder.plan(level), sampler.job.engine
    path = level.first_path + int(sampler.summaries[level].moments.failed_path[quantity])
    ends = replay.replayed(plan, engine, [path]).ends[0, :, 0]
    if np.isfinite(ends).all():
        return (
            "It is infinite or undefined on some paths. If first(...) may never come, write "
            "min(first(...), T), with a T that nearly all paths need no longer than."
        )
    failure = replay.failure(plan, engine, 0, int(np.argmin(np.isfinite(ends))), path)
    return f"Some paths fail. {failures.explanation(plan.methods[0], failure)}"


def save(outcome: Estimates, folder: Path) -> None:
    for name, table in zip(ESTIMATE_FILES, (outcome.estimates, outcome.levels), strict=True):
        write_csv(folder / name, table)
    write_record(folder, outcome.record)


def load(folder: Path) -> Estimates:
    record = stored_record(folder)
    table, levels = (read_csv(folder, name) for name in TABLES)
    config = record.get("config", {})
    if (
        "notes" not in record
        or len(table) != len(config.get("methods", ())) * len(config.get("quantities", ()))
        or levels.empty
    ):
        raise InputError(f"{folder} is damaged. `levysim estimate` writes it again")
    return Estimates(table, levels, record)
