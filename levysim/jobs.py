"""Whole jobs, as the command line and the Python interface both do them."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from levysim.analysis import results, sweeps, tables
from levysim.analysis.multilevel import estimates
from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.analysis.simulation import solutions as simulation
from levysim.analysis.simulation.solutions import Simulation
from levysim.analysis.strong.jump_picture import jump_picture
from levysim.analysis.sweeps import SweepResults
from levysim.config.document import from_python
from levysim.config.schema import read_study
from levysim.errors import InputError, RunError
from levysim.report.document import Block
from levysim.runs import folders, pilot
from levysim.runs.checkpoints import Checkpoints
from levysim.runs.executors import Executor
from levysim.runs.levels import LevelsJob, Sampler
from levysim.runs.runner import Runner
from levysim.study.ladder import Ladder
from levysim.study.settings import LADDER, fingerprint, for_estimate
from levysim.study.study import Study

# `report.writer` is imported only where files are written, since matplotlib is slow to import.


class Output(NamedTuple):
    folder: Path
    exact: bool  # or else a folder beside it will do
    force: bool


@contextmanager
def _explained_failures() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"{error.filename or 'a file'}: {error.strerror or error}") from None
    except MemoryError:
        raise RunError("out of memory. Use fewer paths, grids or methods in one study") from None


@contextmanager
def workplace(
    identity: str, loops: int, revision: int, command: str, runner: Runner, output: Output | None
) -> Iterator[tuple[Executor, Path | None]]:
    """The workers first, so that nothing is replaced for a run that cannot start."""
    with _explained_failures(), runner.executor() as executor:
        if output is None:
            yield executor, None
            return
        from levysim.report import writer

        files = {
            "run": (folders.RECORD, *results.TABLE_FILES, *writer.STUDY_FILES),
            "simulate": (
                folders.RECORD,
                *simulation.SIMULATION_FILES,
                simulation.VALUES_FILE,
                *writer.PICTURE_FILES,
            ),
            "estimate": (folders.RECORD, *estimates.ESTIMATE_FILES, *writer.ESTIMATE_FILES),
        }
        for own, name in sweeps.COMMANDS.items():
            names = results.TABLE_FILES if own == "run" else estimates.ESTIMATE_FILES
            files[name] = (folders.RECORD, *names, *writer.SWEEP_FILES)
        claim = folders.Claim(command, identity, loops, revision, files)
        with folders.claimed(
            output.folder, claim, exact=output.exact, force=output.force, observer=runner.observer
        ) as folder:
            yield executor, folder


def refuse_incomplete(study: Study, command: str) -> None:
    if command == "run" and not study.coarse:
        raise InputError("grids.coarse is missing: errors are measured on coarse grids")
    if command == "estimate" and not study.quantities:
        raise InputError("quantities is missing. Add quantities: {mean: x, square: x^2}")
    if command == "estimate" and not study.tolerance:
        raise InputError("give a tolerance, as --tolerance 0.01 or 0.5%, or in the config")


def draw(outcome: Results | Simulation | Estimates | SweepResults, folder: Path) -> None:
    """Called once the tables are saved, so that a failure here loses no number."""
    from levysim.report import writer

    try:
        writer.write(outcome, folder)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}".partition("\n")[0]
        raise RunError(f"the CSV files are in {folder}, but drawing failed ({reason})") from error


def run(
    study: Study, runner: Runner, output: Output | None, arguments: str = "CONFIG"
) -> tuple[Results, Path | None]:
    """`arguments` are those of the command that repeats this run."""
    refuse_incomplete(study, "run")
    with workplace(
        fingerprint(study.config, runner.engine), study.loops, study.revision, "run", runner, output
    ) as (executor, folder):
        samples, record = runner.gather(study, "run", executor, folder)
        trails = pilot.fly(study.plan, runner.engine, samples)
        outcome = tables.results(study.plan, samples, trails, record | {"arguments": arguments})
        if folder:
            results.save(outcome, folder)
            draw(outcome, folder)
    return outcome, folder


def simulate(
    study: Study, runner: Runner, output: Output | None, whole: simulation.WholePaths
) -> tuple[Simulation, Path | None]:
    study = simulation.benchmark_only(study)
    simulation.refuse_too_many_values(study.plan, whole)
    with workplace(
        fingerprint(study.config, runner.engine),
        study.loops,
        study.revision,
        "simulate",
        runner,
        output,
    ) as (executor, folder):
        samples, record = runner.gather(study, "simulate", executor, folder)
        trails = pilot.fly(study.plan, runner.engine, samples)
        outcome = simulation.simulation(study.plan, samples, trails, record, whole)
        if folder:
            simulation.save(outcome, folder)
            draw(outcome, folder)
    return outcome, folder


def estimate(study: Study, runner: Runner, output: Output | None) -> tuple[Estimates, Path | None]:
    refuse_incomplete(study, "estimate")
    identity, started = fingerprint(for_estimate(study.config), runner.engine), time.perf_counter()
    with workplace(identity, 0, LADDER, "estimate", runner, output) as (executor, folder):
        store = Checkpoints(folder, identity) if folder else None
        sampler = Sampler(LevelsJob(Ladder(study), runner.engine), executor, store, runner.observer)
        climbs = estimates.climbed(sampler)
        runner.observer.resuming(sampler.reused)
        record = folders.stamp("estimate", identity, LADDER)
        record |= runner.record(study, executor, started)
        counts = {"paths_simulated": sampler.simulated, "paths_reused": sampler.reused}
        outcome = estimates.estimates(climbs, record | counts)
        if folder:
            estimates.save(outcome, folder)
            draw(outcome, folder)
    return outcome, folder


def redraw(outcome: Results | Estimates | SweepResults, folder: Path) -> None:
    with _explained_failures(), folders.locked(folder):
        draw(outcome, folder)


def joint_report(studies: Mapping[Path, Results], folder: Path, force: bool) -> list[Block]:
    """Write one report on several studies. Returns its part for the terminal."""
    from levysim.report import paper, writer

    if (folder / folders.RECORD).exists():
        raise InputError(f"{folder} holds a study. Give the joint report another --out")
    papers = next(iter(paper.find(list(studies.values())).values()), {})
    jumps = {
        alpha: jump_picture(read_study(from_python(papers[alpha].config, folders.RECORD)).plan)
        for alpha in paper.ILLUSTRATED
        if papers
    }
    with _explained_failures(), folders.locked(folder):
        if not force:
            writer.refuse_foreign_files(folder)
        return writer.write_joint(studies, jumps, folder)
