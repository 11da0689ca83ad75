"""What each command does and prints."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from levysim import jobs, sweeping
from levysim.analysis import sweeps as outcomes
from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.analysis.simulation.solutions import WholePaths
from levysim.analysis.sweeps import SweepResults
from levysim.config import document, edits, sweeps
from levysim.errors import InputError
from levysim.files import relative
from levysim.progress import Display
from levysim.report import checking, expectations, summary
from levysim.report import sweeps as sweep_report
from levysim.report.document import Block, Heading, Paragraph
from levysim.runs.runner import Runner
from levysim.study.study import Study
from levysim.terminal import duration, show

RESULTS = Path("results")


class Changes(NamedTuple):
    """The texts of --set and --sweep."""

    assignments: Sequence[str] = ()
    sweeps: Sequence[str] = ()

    def apply(self, tree: document.Element) -> None:
        for key, value in (
            *map(edits.parse_assignment, self.assignments),
            *map(edits.parse_sweep, self.sweeps),
        ):
            edits.change(tree, key, value)


class Options(NamedTuple):
    out: Path | None
    changes: Changes
    engine: str
    workers: int | None
    scheduler: str | None
    force: bool

    def runner(self, display: Display) -> Runner:
        return Runner(self.engine, self.workers, self.scheduler, display)

    def output(self, name: str) -> jobs.Output:
        return jobs.Output(
            self.out.expanduser() if self.out else RESULTS / name, self.out is not None, self.force
        )


def _studies(configs: Sequence[Path], changes: Changes, needs: str = "") -> list[Study]:
    """All are read before any runs, and all their mistakes are told together."""
    studies, mistakes = [], []
    for config in configs:
        try:
            tree = document.read_file(config)
            changes.apply(tree)
            studies.append(sweeps.read(tree, needs=needs))
        except InputError as error:
            mistakes.append(str(error))
    if mistakes:
        raise InputError("\n".join(mistakes))
    return studies


def _heading(config: Path, study: Study) -> Heading:
    title = study.config.get("title")
    return Heading(f"{config}: {title}" if title else str(config))


def _refuse_shared_folders(configs: Sequence[Path], options: Options) -> None:
    if options.out and len(configs) > 1:
        raise InputError("--out is the exact folder of one config. Give one, or leave --out out")
    if options.force and len({config.stem.casefold() for config in configs}) < len(configs):
        raise InputError("two configs have one name, and --force would let one replace the other")


def _reading(outcome: Results | Estimates | SweepResults) -> list[Block]:
    if isinstance(outcome, SweepResults):
        return sweep_report.reading(outcome)
    return (
        summary.for_terminal(outcome)
        if isinstance(outcome, Results)
        else expectations.reading(outcome)
    )


def compute(command: str, configs: Sequence[Path], options: Options) -> bool:
    """Do `run` or `estimate`. Returns whether every estimate has met its tolerance."""
    _refuse_shared_folders(configs, options)
    studies = _studies(configs, options.changes, "coarse" if command == "run" else "quantities")
    for study in studies:
        jobs.refuse_incomplete(study, command)
    words = [word for own in options.changes.assignments for word in ("--set", own)]
    converged = True
    for config, study in zip(configs, studies, strict=True):
        show([_heading(config, study)])
        arguments = shlex.join([config.as_posix(), *words])
        output = options.output(config.stem if command == "run" else f"{config.stem}-estimate")
        outcome: Results | Estimates | SweepResults
        with Display() as display:
            runner = options.runner(display)
            outcome, folder = sweeping.compute(study, command, runner, output, arguments)
        took = duration(outcome.record["seconds"])
        closing = f"Each ± is one standard error. Took {took}. Tables and figures are in {folder}"
        show([*_reading(outcome), Paragraph(closing)])
        converged &= isinstance(outcome, Results) or outcome.converged
    return converged


def check(config: Path, changes: Changes) -> None:
    (study,) = _studies([config], changes)
    show([_heading(config, study)])
    if study.sweep is None:
        return show(checking.blocks(study))
    for point in study.sweep.points:
        pairs = zip(study.sweep.keys, point.labels, strict=True)
        show(
            [
                Heading(", ".join(f"{key} = {label}" for key, label in pairs)),
                *checking.blocks(point.study),
            ]
        )
    show([Paragraph(f"The sweep has {len(study.sweep.points)} points, and all are valid.")])


def simulate(config: Path, options: Options, whole_paths: int, every_node: bool) -> None:
    (study,) = _studies([config], options.changes, needs="benchmark")
    show([_heading(config, study)])
    with Display() as display:
        output, whole = options.output(f"{config.stem}-paths"), WholePaths(whole_paths, every_node)
        outcome, folder = jobs.simulate(study, options.runner(display), output, whole)
    closing = f"Each ± is one standard error. The values and a picture are in {folder}"
    show([*summary.of_simulation(outcome), Paragraph(closing)])


def _beside(folders: Sequence[Path]) -> Path:
    parents = [folder.resolve().parent for folder in folders]
    try:
        return relative(Path(os.path.commonpath(parents)), Path())
    except ValueError:  # they lie on different drives
        return relative(parents[0], Path())


def report(folders: Sequence[Path], out: Path | None, force: bool) -> None:
    stored = {folder: outcomes.load(folder) for folder in folders}  # all, before any is redrawn
    studies = {folder: own for folder, own in stored.items() if isinstance(own, Results)}
    is_joint = bool(out) or len(folders) > 1
    if is_joint and (others := [folder for folder in stored if folder not in studies]):
        raise InputError(f"{others[0]} holds a sweep or an estimate, which takes no joint report")
    for folder, outcome in stored.items():
        jobs.redraw(outcome, folder)
        if len(folders) == 1:
            show(_reading(outcome))
        show([Paragraph(f"Redrew the report and figures in {folder}")])
    if is_joint:
        out = (out or _beside(folders) / "summary").expanduser()
        show([*jobs.joint_report(studies, out, force), Paragraph(f"The joint report is in {out}")])
