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

from levysim import jobs, sweeping
from levysim.analysis import sweeps as outcomes
from levysim.analysis import tables
from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.analysis.simulation.solutions import WHOLE_PATHS, Simulation, WholePaths
from levysim.analysis.sweeps import SweepResults
from levysim.config import document, edits, sweeps
from levysim.config.examples import example_path
from levysim.errors import InputError, LevysimWarning
from levysim.progress import CellDisplay, Display
from levysim.report import notebook
from levysim.runs.executors import Observer
from levysim.runs.runner import Runner
from levysim.study.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
Engine = Literal["numba", "numpy"]
Swept = Mapping[str, Iterable[Any]]


def _study(tree: document.Element, overrides: Mapping[str, Any] | None) -> Study:
    for key, value in (overrides or {}).items():
        edits.change(tree, key, document.from_python(value, "overrides"))
    return sweeps.read(tree)


def load(path: PathLike, overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in a YAML file. `overrides` are as {"monte_carlo.loops": 5}."""
    return _study(document.read_file(Path(path)), overrides)


def build(config: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in a mapping with a config's keys."""
    return _study(document.from_python(config, "config"), overrides)


def example(name: str, overrides: Mapping[str, Any] | None = None) -> Study:
    """A shipped study, by the name that `levysim example` lists."""
    return load(example_path(name), overrides)


def _changed(study: Study, sweep: Swept | None, **changes: Any) -> Study:
    overrides = {key: value for key, value in changes.items() if value is not None}
    overrides |= {f"sweep.{key}": values for key, values in (sweep or {}).items()}
    return build(study.config, overrides) if overrides else study


def check(study: Study, *, sweep: Swept | None = None) -> pd.DataFrame:
    """The resolved cutoffs, expected jumps and small-jump variance. Simulates nothing."""
    if swept := _changed(study, sweep).sweep:
        labels, studies = zip(*swept.points, strict=True)
        return outcomes.joined(swept.keys, labels, list(map(check, studies)))
    return tables.cost(study.plan).drop(columns=["counted_jumps", "counted_jumps_se"])


def _output(out: PathLike | None, force: bool) -> jobs.Output | None:
    return None if out is None else jobs.Output(Path(out), exact=True, force=force)


def _display(progress: bool | None) -> AbstractContextManager[Observer]:
    """By default, only where a person is looking."""
    if progress is not False and notebook.is_running_in_a_kernel():
        return CellDisplay()
    is_watched = sys.stderr is not None and sys.stderr.isatty()
    return Display() if progress or (progress is None and is_watched) else nullcontext(Observer())


def _warn(notes: list[str]) -> None:
    for note in notes:
        warnings.warn(note, LevysimWarning, stacklevel=3)


def run(
    study: Study,
    *,
    sweep: Swept | None = None,
    engine: Engine = "numba",
    workers: int | None = None,
    scheduler: Any = None,
    out: PathLike | None = None,
    force: bool = False,
    progress: bool | None = None,
) -> Results | SweepResults:
    """Measure the errors. With `out`, write checkpoints and files there as `levysim run` does."""
    study, output = _changed(study, sweep), _output(out, force)
    with _display(progress) as display:
        runner = Runner(engine, workers, scheduler, display)
        outcome, _ = sweeping.compute(study, "run", runner, output)
    _warn(outcome.notes)
    return outcome


def simulate(
    study: Study,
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
    with _display(progress) as display:
        runner, whole = (
            Runner(engine, workers, scheduler, display),
            WholePaths(whole_paths, every_node),
        )
        outcome, _ = jobs.simulate(study, runner, _output(out, force), whole)
    _warn(outcome.notes)
    return outcome


def estimate(
    study: Study,
    tolerance: float | str | None = None,
    *,
    sweep: Swept | None = None,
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
    study, output = _changed(study, sweep, tolerance=tolerance), _output(out, force)
    with _display(progress) as display:
        runner = Runner(engine, workers, scheduler, display)
        outcome, _ = sweeping.compute(study, "estimate", runner, output)
    _warn(outcome.notes)
    return outcome


def read_results(folder: PathLike) -> Results | Estimates | SweepResults:
    """What `run` or `estimate` wrote to `folder`."""
    return outcomes.load(Path(folder))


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
    with style.default_settings():
        main, *_ = drawers
        return drawers[kind or main](outcome)
