"""The Python interface. docs/python.md shows it at work."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from levysim.config import document, sections
from levysim.config.examples import example_path
from levysim.config.from_yaml import read_file
from levysim.errors import InputError, LevysimWarning
from levysim.execution.executors import Observer
from levysim.execution.runner import Runner
from levysim.files import expanded
from levysim.jobs.estimate import estimate as estimate_job
from levysim.jobs.job import Finished, Options, read_outcome
from levysim.jobs.run import run as run_job
from levysim.jobs.simulate import simulate as simulate_job
from levysim.messages import Code
from levysim.mlmc.estimates import Estimates
from levysim.outcomes.run import cost
from levysim.outcomes.sweeps import SweepResults, joined
from levysim.report import notebook
from levysim.simulation.paths import WHOLE_PATHS, Simulation, WholePaths
from levysim.storage.results import Outcome, Results
from levysim.study import Study, read_overridden, read_tolerance
from levysim.terminal import CellDisplay, Display

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
StudyLike = Study | Mapping[str, Any] | PathLike
Engine = Literal["numba", "numpy"]
SweptValues = Mapping[str, Iterable[Any]]


def load(path: PathLike, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read the study in a YAML file.

    Args:
        path: The config's file. It may start with ~.
        overrides: Values for some keys, as {"monte_carlo.loops": 5}. None removes a key.

    Returns:
        The checked `Study`. A bad config raises `InputError`, which lists all its mistakes.
    """
    return read_overridden(read_file(Path(path)), overrides)


def build(config: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Study:
    """Read the study in a mapping.

    Args:
        config: It has a config's keys. An expression may be a function, as `lambda x: np.sin(x)`.
        overrides: Values for some keys, as {"monte_carlo.loops": 5}. None removes a key.

    Returns:
        The checked `Study`. A bad config raises `InputError`, which lists all its mistakes.
    """
    return read_overridden(document.from_python(config, "config"), overrides)


def example(name: str, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a shipped study.

    Args:
        name: One that `levysim example` lists, such as "smoke".
        overrides: Values for some keys, as {"monte_carlo.loops": 5}. None removes a key.

    Returns:
        The checked `Study`. A bad config raises `InputError`, which lists all its mistakes.
    """
    return load(example_path(name), overrides)


def check(study: StudyLike, *, sweep: SweptValues | None = None) -> pd.DataFrame:
    """Plan a study, without drawing its paths.

    Args:
        study: A `Study`, the path of a config, or a mapping with a config's keys.
        sweep: Values to try for some keys, as {"sde.x0": [0, 1]}.

    Returns:
        A row for each method and grid, with its cutoff, its expected large jumps and the variance
        of its small ones. The columns are those of cost.csv, without the counted jumps.
    """
    study = _as_study(study, sweep)
    swept = study.sweep
    if swept is None:
        return cost(study.plan).drop(columns=["counted_jumps", "counted_jumps_se"])
    labels = [point.labels for point in swept.points]
    costs = [check(point.study) for point in swept.points]
    return joined(swept.keys, labels, costs)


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
    """Measure the strong and weak errors of each method's coarse grids against the benchmark.

    Args:
        study: A `Study`, the path of a config, or a mapping with a config's keys.
        sweep: Values to try for some keys, as {"sde.x0": [0, 1]}.
        engine: "numba" is compiled, and "numpy" is plain NumPy. They agree up to rounding.
        workers: The number of threads, by default one for each core. No result depends on it.
        scheduler: A Dask scheduler's address, `Client` or cluster, in place of local threads.
        out: The folder for checkpoints, tables and figures. Without it, nothing is written.
        force: Whether to replace the files in `out` that are in the way.
        progress: Whether to show progress. By default it shows on a terminal and in a notebook.

    Returns:
        `Results`, with the data frames `errors`, `differences`, `rates` and `cost`, or for a sweep
        `SweepResults`. Each of its `warnings` is also issued as a `LevysimWarning`.
    """
    study = _as_study(study, sweep)
    return _do(run_job, study, engine, workers, scheduler, out, force, progress)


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
    """Estimate the expectation of each quantity by multilevel Monte Carlo.

    Args:
        study: A `Study`, the path of a config, or a mapping with a config's keys.
        tolerance: The root mean square error, as 0.01 or "0.5%". It replaces the config's.
        sweep: Values to try for some keys, as {"sde.x0": [0, 1]}.
        engine: "numba" is compiled, and "numpy" is plain NumPy. They agree up to rounding.
        workers: The number of threads, by default one for each core. No result depends on it.
        scheduler: A Dask scheduler's address, `Client` or cluster, in place of local threads.
        out: The folder for checkpoints, tables and figures. Without it, nothing is written.
        force: Whether to replace the files in `out` that are in the way.
        progress: Whether to show progress. By default it shows on a terminal and in a notebook.

    Returns:
        `Estimates`, with the data frames `estimates` and `levels`, or for a sweep `SweepResults`.
        If a tolerance could not be met, `converged` is false and a warning says why.
    """
    study = _as_study(study, sweep, tolerance)
    return _do(estimate_job, study, engine, workers, scheduler, out, force, progress)


def simulate(
    study: StudyLike,
    tolerance: float | str | None = None,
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
    """Draw solutions on the benchmark grid, which is chosen if the config has none.

    Args:
        study: A `Study`, the path of a config, or a mapping with a config's keys.
        tolerance: The standard error to reach in each of the config's `quantiles`, as 0.01 or "1%".
        whole_paths: How many paths to keep at all regular nodes.
        every_node: Whether to keep those paths at their jumps too.
        engine: "numba" is compiled, and "numpy" is plain NumPy. They agree up to rounding.
        workers: The number of threads, by default one for each core. No result depends on it.
        scheduler: A Dask scheduler's address, `Client` or cluster, in place of local threads.
        out: The folder for checkpoints, tables and figures. Without it, nothing is written.
        force: Whether to replace the files in `out` that are in the way.
        progress: Whether to show progress. By default it shows on a terminal and in a notebook.

    Returns:
        A `Simulation`, with arrays of the states and quantities by method, and the data frames
        `quantiles`, `curves` and `means`. If a tolerance could not be met, `converged` is false.
    """
    study = _as_study(study)
    whole = WholePaths(_count("whole_paths", whole_paths), bool(every_node))
    job = partial(simulate_job, whole=whole, tolerance=read_tolerance(tolerance))
    return _do(job, study, engine, workers, scheduler, out, force, progress)


def read_results(folder: PathLike) -> Results | Estimates | SweepResults:
    """Read stored results.

    Args:
        folder: One that `run` or `estimate` wrote, in this or an earlier version.

    Returns:
        The outcome that the command returned. A damaged folder raises `InputError`.
    """
    return read_outcome(expanded(folder))


def plot(
    outcome: Results | Simulation | Estimates | SweepResults,
    kind: str | None = None,
) -> Figure:
    """Draw an outcome.

    Args:
        outcome: What `run`, `estimate`, `simulate` or `read_results` returned.
        kind: The stem of a figure's file, such as "work". By default it is the main figure.

    Returns:
        A matplotlib `Figure`. Its `savefig` writes it, and a notebook displays it.
    """
    from levysim.figures import style
    from levysim.jobs import reports  # matplotlib is slow to import

    if not isinstance(outcome, Outcome):
        raise InputError("plot takes what run, simulate or estimate returned")
    figures = reports.figures_of(outcome) | reports.further_figures(outcome)
    if kind is not None and kind not in figures:
        raise InputError(f"there is no figure {kind!r} here. This has: {', '.join(figures)}")
    main_kind = next(iter(figures))
    with style.default_settings():
        return figures[kind or main_kind](outcome)


def _as_study(
    given: StudyLike, sweep: SweptValues | None = None, tolerance: float | str | None = None
) -> Study:
    """Return the study, with the sweep and the tolerance of a call added to its config."""
    overrides: dict[str, Any] = {}
    if tolerance is not None:
        overrides["tolerance"] = tolerance
    for key, values in (sweep or {}).items():
        overrides[f"sweep.{key}"] = values
    if isinstance(given, Study):
        if not overrides:
            return given
        # Its config has the tables' numbers and not their files, so it would not warn of these.
        from_files = dict(given.settings.table_sources)
        for warning in given.settings.warnings:
            if warning.code is Code.DOUBTFUL_TABLE and warning.facts["name"] in from_files:
                warnings.warn(str(warning), LevysimWarning, stacklevel=3)
        return build(given.config, overrides)
    if isinstance(given, Mapping):
        return build(given, overrides)
    if isinstance(given, str | os.PathLike):
        return load(given, overrides)
    raise InputError(
        f"a study cannot be of type {type(given).__name__}. Give a Study, the path of a config, "
        "or a mapping with its keys"
    )


def _count(name: str, value: Any) -> int:
    """Return a plain `int`, since run.json could not hold one of NumPy's."""
    try:
        return sections.integer(document.from_python(value, name))
    except InputError:
        raise InputError(f"{name} must be a whole number, and is {value!r}") from None


def _do(
    job: Callable[[Study, Options], Finished],
    study: Study,
    engine: Engine,
    workers: int | None,
    scheduler: Any,
    out: PathLike | None,
    force: bool,
    progress: bool | None,
) -> Any:
    """Do a job, issue its warnings, and return its outcome."""
    folder = None if out is None else expanded(out)
    if workers is not None:
        workers = _count("workers", workers)
    with _display(progress) as display:
        runner = Runner(engine, workers, scheduler, display)
        finished = job(study, Options(runner, folder, force=force))
    for warning in (*finished.outcome.warnings, *finished.warnings):
        warnings.warn(warning, LevysimWarning, stacklevel=3)  # at the user's call
    return finished.outcome


def _display(progress: bool | None) -> AbstractContextManager[Observer]:
    """Choose the display of progress. By default there is one only where a person is looking."""
    if progress is not False and notebook.is_running_in_a_kernel():
        return CellDisplay()
    if progress is None:
        progress = sys.stderr is not None and sys.stderr.isatty()
    return Display() if progress else nullcontext(Observer())
