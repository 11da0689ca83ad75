"""The Python interface."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from levysim import jobs
from levysim.analysis import results as stored
from levysim.analysis import tables
from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.analysis.simulation import WHOLE_PATHS, Simulation, WholePaths
from levysim.config import document
from levysim.config.examples import example_path
from levysim.config.schema import read_study
from levysim.errors import InputError
from levysim.runs.runner import Runner
from levysim.study.plan import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
Engine = Literal["numba", "numpy"]


def _study(tree: document.Node, overrides: Mapping[str, Any] | None) -> Study:
    for key, value in (overrides or {}).items():
        document.assign(tree, key, document.from_python(value, "overrides"))
    return read_study(tree)


def load(path: PathLike, overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in a YAML file. `overrides` are as {"monte_carlo.loops": 5}."""
    return _study(document.read_file(Path(path)), overrides)


def build(config: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in a mapping with a config's keys."""
    return _study(document.from_python(config, "config"), overrides)


def example(name: str, overrides: Mapping[str, Any] | None = None) -> Study:
    """A shipped study, by the name that `levysim example` lists."""
    return load(example_path(name), overrides)


def check(study: Study) -> pd.DataFrame:
    """The resolved cutoffs, expected jumps and small-jump variance. Simulates nothing."""
    return tables.cost(study.plan).drop(columns=["counted_jumps", "counted_jumps_se"])


def _output(out: PathLike | None, force: bool) -> jobs.Output | None:
    return None if out is None else jobs.Output(Path(out), exact=True, force=force)


def run(
    study: Study,
    *,
    engine: Engine = "numba",
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    force: bool = False,
) -> Results:
    """Measure the errors. With `out`, write checkpoints and files there as `levysim run` does."""
    return jobs.run(study, Runner(engine, workers, scheduler), _output(out, force))[0]


def simulate(
    study: Study,
    *,
    whole_paths: int = WHOLE_PATHS,
    every_node: bool = False,
    engine: Engine = "numba",
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    force: bool = False,
) -> Simulation:
    """Draw solutions on the benchmark grid: all values at T, and the first `whole_paths` paths."""
    runner, whole = Runner(engine, workers, scheduler), WholePaths(whole_paths, every_node)
    return jobs.simulate(study, runner, _output(out, force), whole)[0]


def estimate(
    study: Study,
    tolerance: float | str | None = None,
    *,
    engine: Engine = "numba",
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    force: bool = False,
) -> Estimates:
    """The expectation of each quantity, to a tolerance such as 0.01 or "0.5%".

    An estimate that cannot meet it is returned all the same: look at `converged`.
    """
    if tolerance is not None:
        study = build(study.config, {"tolerance": tolerance})
    return jobs.estimate(study, Runner(engine, workers, scheduler), _output(out, force))[0]


def read_results(folder: PathLike) -> Results:
    """The results that a run wrote to `folder`."""
    return stored.load(Path(folder))


def plot(
    outcome: Results | Simulation | Estimates,
    kind: Literal["errors", "work", "jumps", "weak"] | None = None,
) -> Figure:
    """A figure of results (by default their errors), a simulation, or an estimate's levels."""
    from levysim.report import (
        expectation_figures,
        figures,
        pictures,
    )  # matplotlib is slow to import

    if isinstance(outcome, Simulation) and kind is None:
        return pictures.paths(outcome)
    if isinstance(outcome, Estimates) and kind is None:
        return expectation_figures.levels(outcome)
    if isinstance(outcome, Results) and kind == "weak" and len(outcome.weak_errors):
        return expectation_figures.weak(outcome)
    if isinstance(outcome, Results) and (kind or "errors") in figures.DRAWERS:
        return figures.DRAWERS[kind or "errors"](outcome)
    raise InputError(
        f"results have the figures {', '.join(figures.DRAWERS)}, and weak if they have quantities. "
        "A simulation and an estimate have one each"
    )
