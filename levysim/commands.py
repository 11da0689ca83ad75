"""What the command line does and prints, once `cli` has parsed its arguments."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from levysim import files
from levysim.config import document, edits
from levysim.config.from_yaml import read_file
from levysim.config.schema import NO_NEEDS, Needs
from levysim.errors import InputError
from levysim.execution.runner import Runner
from levysim.files import expanded, relative
from levysim.jobs.estimate import estimate as estimate_job
from levysim.jobs.estimate import refuse_incomplete
from levysim.jobs.job import Finished, Options, read_outcome
from levysim.jobs.run import run as run_job
from levysim.jobs.simulate import simulate as simulate_job
from levysim.mlmc.estimates import Estimates
from levysim.outcomes.sweeps import SweepResults, point_name
from levysim.report import brief, checking, simulations, summary, sweeps
from levysim.report.document import Block, Heading, Paragraph, warning_blocks
from levysim.simulation.paths import Simulation, WholePaths
from levysim.storage.results import Results
from levysim.study import Study, read_study, read_tolerance
from levysim.terminal import Display, duration, show

_RESULTS = Path("results")  # holds the folder of each job that has no --out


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
        """Return the arguments that repeat a job. A sweep adds each point's values to them."""
        words = [config.as_posix()]
        for assignment in self.assignments:
            words += ["--set", assignment]
        return files.join(words)


class Flags(NamedTuple):
    """The options that `run`, `estimate` and `simulate` share."""

    changes: Changes
    out: Path | None
    engine: str
    workers: int | None
    scheduler: str | None
    force: bool
    verbose: bool = False


def run(configs: Sequence[Path], flags: Flags) -> None:
    _refuse_shared_folders(configs, flags)
    studies = _read_studies(configs, flags.changes, Needs(grids=True, coarse_grids=True))
    for config, study in zip(configs, studies, strict=True):
        _do(run_job, config, study, flags, folder_name=config.stem)


def estimate(configs: Sequence[Path], flags: Flags) -> bool:
    """Return whether every estimate has met its tolerance."""
    _refuse_shared_folders(configs, flags)
    studies = _read_studies(configs, flags.changes, Needs(quantities=True))
    for study in studies:
        refuse_incomplete(study)
    outcomes = [
        _do(estimate_job, config, study, flags, folder_name=f"{config.stem}-estimate")
        for config, study in zip(configs, studies, strict=True)
    ]
    return all(outcome.converged for outcome in outcomes)


def simulate(
    config: Path, flags: Flags, whole_paths: int, every_node: bool, tolerance: str | None
) -> bool:
    """Return whether the quantiles have met the tolerance, if there is one."""
    (study,) = _read_studies([config], flags.changes)
    whole = WholePaths(whole_paths, every_node)
    job = partial(simulate_job, whole=whole, tolerance=read_tolerance(tolerance))
    return bool(_do(job, config, study, flags, folder_name=f"{config.stem}-paths").converged)


def check(config: Path, changes: Changes) -> None:
    (study,) = _read_studies([config], changes)
    show([_heading(config, study)])
    if study.sweep is None:
        show(checking.blocks(study.plan))
        return
    for point in study.sweep.points:
        heading = Heading(point_name(study.sweep.keys, point.labels))
        show([heading, *checking.blocks(point.study.plan)])
    show([Paragraph(f"The sweep has {len(study.sweep.points)} points, and all are valid.")])


def report(folders: Sequence[Path], out: Path | None, force: bool, verbose: bool) -> None:
    from levysim.jobs import reports  # matplotlib is slow to import

    folders = list(map(expanded, folders))  # the shells of Windows leave a ~ as it is
    outcomes = {folder: read_outcome(folder) for folder in folders}  # all, before any is redrawn
    is_joint = bool(out) or len(folders) > 1
    for folder, outcome in outcomes.items():
        if is_joint and not isinstance(outcome, Results):
            raise InputError(f"{folder} holds a sweep or an estimate, which takes no joint report")
    for folder, outcome in outcomes.items():
        warnings = reports.redraw(outcome, folder, force)
        if len(folders) == 1:
            show(_summary(outcome, verbose))
        show([*warning_blocks(warnings), Paragraph(f"Redrew the report and figures in {folder}")])
    if is_joint:
        out = expanded(out or _common_parent(folders) / "summary")
        blocks = reports.joint_report(outcomes, out, force)
        show([*blocks, Paragraph(f"The joint report is in {out}")])


def _refuse_shared_folders(configs: Sequence[Path], flags: Flags) -> None:
    if flags.out and len(configs) > 1:
        raise InputError("--out is the exact folder of one config. Give one, or leave --out out")
    names = {config.stem.casefold() for config in configs}
    if flags.force and len(names) < len(configs):
        raise InputError("two configs have one name, and --force would let one replace the other")


def _read_studies(
    configs: Sequence[Path], changes: Changes, needs: Needs = NO_NEEDS
) -> list[Study]:
    """Read all configs before any is run, and raise all their mistakes together."""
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


def _do(
    job: Callable[[Study, Options], Finished],
    config: Path,
    study: Study,
    flags: Flags,
    folder_name: str,
) -> Any:
    """Do a job with a display of its progress, and print and return its outcome."""
    show([_heading(config, study)])
    with Display() as display:
        options = Options(
            Runner(flags.engine, flags.workers, flags.scheduler, display),
            folder=expanded(flags.out) if flags.out else _RESULTS / folder_name,
            is_exact=flags.out is not None,
            force=flags.force,
            arguments=flags.changes.arguments(config),
        )
        outcome, folder, warnings = job(study, options)
    if isinstance(outcome, Simulation):
        closing = f"The values and figures are in {folder}"
    else:
        closing = f"Took {duration(outcome.record['seconds'])}. Tables and figures are in {folder}"
    show([*_summary(outcome, flags.verbose), *warning_blocks(warnings)])
    show([Paragraph(f"Each ± is one standard error. {closing}")])
    return outcome


def _heading(config: Path, study: Study) -> Heading:
    title = study.config.get("title")
    return Heading(f"{config}: {title}" if title else str(config))


def _summary(outcome: Any, verbose: bool) -> list[Block]:
    """Return what a terminal shows of an outcome."""
    match outcome:
        case Results():
            return summary.in_full(outcome) if verbose else brief.blocks(outcome)
        case SweepResults():
            return sweeps.in_full(outcome) if verbose else sweeps.in_brief(outcome)
        case Estimates():
            return summary.of_estimates(outcome)
    return simulations.blocks(outcome)


def _common_parent(folders: Sequence[Path]) -> Path:
    parents = [folder.resolve().parent for folder in folders]
    try:
        return relative(Path(os.path.commonpath(parents)), Path())
    except ValueError:  # they lie on different drives
        return relative(parents[0], Path())
