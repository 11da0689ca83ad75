"""The Python interface."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from levysim.analysis import tables
from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.analysis.simulation.solutions import WHOLE_PATHS, Simulation
from levysim.analysis.sweeps import SweepResults, joined
from levysim.config import document, fields
from levysim.config.examples import example_path
from levysim.config.from_yaml import read_file
from levysim.errors import InputError, LevysimWarning
from levysim.files import expanded
from levysim.handle import Study, read_overridden
from levysim.jobs.command import Command, Output
from levysim.jobs.estimate import Estimate
from levysim.jobs.performing import perform, read_back
from levysim.jobs.run import Run
from levysim.jobs.simulate import Simulate
from levysim.progress import CellDisplay, Display
from levysim.report import notebook
from levysim.runs.executors import Observer
from levysim.runs.runner import Runner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
StudyLike = Study | Mapping[str, Any] | PathLike
Engine = Literal["numba", "numpy"]
SweptValues = Mapping[str, Iterable[Any]]


def load(path: PathLike, overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in a YAML file. `overrides` are as {"monte_carlo.loops": 5}."""
    return read_overridden(read_file(Path(path)), overrides)


def build(config: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in a mapping with a config's keys. An expression may be a Python function."""
    return read_overridden(document.from_python(config, "config"), overrides)


def example(name: str, overrides: Mapping[str, Any] | None = None) -> Study:
    """A shipped study, by the name that `levysim example` lists."""
    return load(example_path(name), overrides)


def _as_study(
    given: StudyLike, sweep: SweptValues | None = None, tolerance: float | str | None = None
) -> Study:
    """With what a call's arguments add to its config."""
    overrides: dict[str, Any] = {}
    if tolerance is not None:
        overrides["tolerance"] = tolerance
    for key, values in (sweep or {}).items():
        overrides[f"sweep.{key}"] = values
    if isinstance(given, Study):
        return build(given.config, overrides) if overrides else given
    if isinstance(given, Mapping):
        return build(given, overrides)
    if isinstance(given, str | os.PathLike):
        return load(given, overrides)
    raise InputError(
        f"a study cannot be of type {type(given).__name__}. Give a Study, the path of a config, "
        "or a mapping with its keys"
    )


def _count(name: str, value: Any) -> int:
    """A plain `int`, since run.json could not hold one of NumPy's."""
    try:
        return fields.integer(document.from_python(value, name))
    except InputError:
        raise InputError(f"{name} must be a whole number, and is {value!r}") from None


def check(study: StudyLike, *, sweep: SweptValues | None = None) -> pd.DataFrame:
    """The resolved cutoffs, expected jumps and small-jump variance. Simulates nothing."""
    study = _as_study(study, sweep)
    swept = study.sweep
    if swept is None:
        return tables.cost(study.plan).drop(columns=["counted_jumps", "counted_jumps_se"])
    labels = [point.labels for point in swept.points]
    costs = [check(point.study) for point in swept.points]
    return joined(swept.keys, labels, costs)


def _display(progress: bool | None) -> AbstractContextManager[Observer]:
    """By default, progress shows only where a person is looking."""
    if progress is not False and notebook.is_running_in_a_kernel():
        return CellDisplay()
    if progress is None:
        progress = sys.stderr is not None and sys.stderr.isatty()
    return Display() if progress else nullcontext(Observer())


def _outcome(
    command: Command[Any],
    study: Study,
    engine: Engine,
    workers: int | None,
    scheduler: Any,
    out: PathLike | None,
    force: bool,
    progress: bool | None,
) -> Any:
    """Do a job, and issue its warnings."""
    output = None if out is None else Output(expanded(out), exact=True, force=force)
    if workers is not None:
        workers = _count("workers", workers)
    with _display(progress) as display:
        runner = Runner(engine, workers, scheduler, display)
        outcome = perform(command, study, runner, output).outcome
    for warning in outcome.warnings:
        warnings.warn(warning, LevysimWarning, stacklevel=3)  # at the user's call
    return outcome


def run(
    study: StudyLike,
    *,
    sweep: SweptValues | None = None,
    engine: Engine = "numba",
    workers: int | None = None,
    scheduler: Any = None,
    out: PathLike | None = None,
    force: bool = False,
    progress: bool | None = None,
) -> Results | SweepResults:
    """Measure the errors. With `out`, write checkpoints and files there as `levysim run` does."""
    study = _as_study(study, sweep)
    return _outcome(Run(), study, engine, workers, scheduler, out, force, progress)


def simulate(
    study: StudyLike,
    *,
    whole_paths: int = WHOLE_PATHS,
    every_node: bool = False,
    engine: Engine = "numba",
    workers: int | None = None,
    scheduler: Any = None,
    out: PathLike | None = None,
    force: bool = False,
    progress: bool | None = None,
) -> Simulation:
    """Draw solutions on the benchmark grid: all values at T, and the first `whole_paths` paths."""
    study = _as_study(study)
    command = Simulate(_count("whole_paths", whole_paths), every_node)
    return _outcome(command, study, engine, workers, scheduler, out, force, progress)


def estimate(
    study: StudyLike,
    tolerance: float | str | None = None,
    *,
    sweep: SweptValues | None = None,
    engine: Engine = "numba",
    workers: int | None = None,
    scheduler: Any = None,
    out: PathLike | None = None,
    force: bool = False,
    progress: bool | None = None,
) -> Estimates | SweepResults:
    """The expectation of each quantity, to a tolerance such as 0.01 or "0.5%".

    An estimate that cannot meet it is returned all the same, with a warning: see `converged`.
    """
    study = _as_study(study, sweep, tolerance)
    return _outcome(Estimate(), study, engine, workers, scheduler, out, force, progress)


def read_results(folder: PathLike) -> Results | Estimates | SweepResults:
    """What `run` or `estimate` wrote to `folder`."""
    return read_back(expanded(folder)).outcome


def plot(
    outcome: Results | Simulation | Estimates | SweepResults,
    kind: Literal["errors", "work", "jumps", "weak"] | None = None,
) -> Figure:
    """An outcome's main figure. Results have several kinds, and by default show their errors."""
    from levysim.report import style, writer  # matplotlib is slow to import

    if not isinstance(outcome, writer.Outcome):
        raise InputError("plot takes what run, simulate or estimate returned")
    drawers = writer.drawers(outcome)
    if kind is not None and kind not in drawers:
        raise InputError(f"there is no figure {kind!r} here. This has: {', '.join(drawers)}")
    main_kind = next(iter(drawers))
    with style.default_settings():
        return drawers[kind or main_kind](outcome)
