"""What the command line does and prints, once its arguments are parsed."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from levysim.analysis.results import Results
from levysim.analysis.sweeps import point_name
from levysim.config import document, edits
from levysim.config.from_yaml import read_file
from levysim.config.schema import NO_NEEDS, Needs
from levysim.errors import InputError
from levysim.files import expanded, relative
from levysim.handle import Study, read_study
from levysim.jobs import reports
from levysim.jobs.command import Command, Finished, Output
from levysim.jobs.performing import perform, read_back
from levysim.progress import Display
from levysim.quoting import command_line
from levysim.report import checking
from levysim.report.document import Block, Heading, Paragraph
from levysim.runs.runner import Runner
from levysim.terminal import show

RESULTS = Path("results")


class Changes(NamedTuple):
    """The texts of --set and --sweep."""

    assignments: Sequence[str] = ()
    sweeps: Sequence[str] = ()

    def apply(self, tree: document.Element) -> None:
        assigned = [edits.parse_assignment(text) for text in self.assignments]
        swept = [edits.parse_sweep(text) for text in self.sweeps]
        for key, value in assigned + swept:
            edits.change(tree, key, value)

    def arguments(self, config: Path) -> str:
        """Those that repeat a job. A sweep adds each point's values to them."""
        words = [config.as_posix()]
        for assignment in self.assignments:
            words += ["--set", assignment]
        return command_line(words)


class Options(NamedTuple):
    out: Path | None
    changes: Changes
    engine: str
    workers: int | None
    scheduler: str | None
    force: bool
    verbose: bool = False

    def runner(self, display: Display) -> Runner:
        return Runner(self.engine, self.workers, self.scheduler, display)

    def output(self, default_name: str) -> Output:
        if self.out is None:
            return Output(RESULTS / default_name, exact=False, force=self.force)
        return Output(expanded(self.out), exact=True, force=self.force)


def _studies(configs: Sequence[Path], changes: Changes, needs: Needs = NO_NEEDS) -> list[Study]:
    """All are read before any runs, and all their mistakes are told together."""
    studies = []
    mistakes = []
    for config in configs:
        try:
            tree = read_file(config)
            changes.apply(tree)
            studies.append(read_study(tree, needs))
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
    names = {config.stem.casefold() for config in configs}
    if options.force and len(names) < len(configs):
        raise InputError("two configs have one name, and --force would let one replace the other")


def compute(command: Command[Any], configs: Sequence[Path], options: Options) -> bool:
    """Do a command for each config. Returns whether all have succeeded."""
    _refuse_shared_folders(configs, options)
    studies = _studies(configs, options.changes, command.needs)
    for study in studies:
        command.refuse_incomplete(study)
    all_succeeded = True
    for config, study in zip(configs, studies, strict=True):
        show([_heading(config, study)])
        output = options.output(config.stem + command.folder_suffix)
        arguments = options.changes.arguments(config)
        with Display() as display:
            job = perform(command, study, options.runner(display), output, arguments)
        _show_finished(job, options.verbose)
        all_succeeded &= job.command.has_succeeded(job.outcome)
    return all_succeeded


def _reading(job: Finished, verbose: bool) -> list[Block]:
    return (job.command.reading if verbose else job.command.brief_reading)(job.outcome)


def _show_finished(job: Finished, verbose: bool) -> None:
    closing = job.command.closing(job.outcome, job.folder)
    show([*_reading(job, verbose), Paragraph(f"Each ± is one standard error. {closing}")])


def check(config: Path, changes: Changes) -> None:
    (study,) = _studies([config], changes)
    show([_heading(config, study)])
    if study.sweep is None:
        show(checking.blocks(study.plan))
        return
    for point in study.sweep.points:
        heading = Heading(point_name(study.sweep.keys, point.labels))
        show([heading, *checking.blocks(point.study.plan)])
    show([Paragraph(f"The sweep has {len(study.sweep.points)} points, and all are valid.")])


def report(folders: Sequence[Path], out: Path | None, force: bool, verbose: bool) -> None:
    folders = list(map(expanded, folders))  # the shells of Windows leave a ~ as it is
    stored = {folder: read_back(folder) for folder in folders}  # all, before any is redrawn
    is_joint = bool(out) or len(folders) > 1
    if is_joint:
        _refuse_all_but_runs(stored)
    for folder, job in stored.items():
        reports.redraw(job.outcome, folder)
        if len(folders) == 1:
            show(_reading(job, verbose))
        show([Paragraph(f"Redrew the report and figures in {folder}")])
    if is_joint:
        out = expanded(out or _common_parent(folders) / "summary")
        studies = {folder: job.outcome for folder, job in stored.items()}
        blocks = reports.joint_report(studies, out, force)
        show([*blocks, Paragraph(f"The joint report is in {out}")])


def _refuse_all_but_runs(stored: dict[Path, Finished]) -> None:
    for folder, job in stored.items():
        if not isinstance(job.outcome, Results):
            raise InputError(f"{folder} holds a sweep or an estimate, which takes no joint report")


def _common_parent(folders: Sequence[Path]) -> Path:
    parents = [folder.resolve().parent for folder in folders]
    try:
        return relative(Path(os.path.commonpath(parents)), Path())
    except ValueError:  # they lie on different drives
        return relative(parents[0], Path())
