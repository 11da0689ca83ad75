"""What each command does and prints."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from levysim import jobs
from levysim.analysis import cautions, compensation, results, tables
from levysim.analysis.simulation import WholePaths
from levysim.config import document
from levysim.config.schema import read_study
from levysim.errors import InputError
from levysim.report import expectations, findings, summary
from levysim.report.document import Block, Bullets, Heading, Paragraph
from levysim.runs.chunks import Samples
from levysim.runs.runner import Runner
from levysim.study.plan import Study
from levysim.terminal import Display, duration, show

RESULTS = Path("results")


class Options(NamedTuple):
    out: Path | None
    assignments: Sequence[str]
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


def _studies(configs: Sequence[Path], assignments: Sequence[str], needs: str = "") -> list[Study]:
    """All are read before any runs, and all their mistakes are told together."""
    studies, mistakes = [], []
    for config in configs:
        try:
            tree = document.read_file(config)
            for assignment in assignments:
                document.assign(tree, *document.parse_assignment(assignment))
            studies.append(read_study(tree, needs=needs))
        except InputError as error:
            mistakes.append(str(error))
    if mistakes:
        raise InputError("\n".join(mistakes))
    return studies


def _heading(config: Path, study: Study) -> Heading:
    title = study.config.get("title")
    return Heading(f"{config}: {title}" if title else str(config))


def _warnings(notes: list[str]) -> list[Block]:
    return [Bullets(notes, is_warning=True)] if notes else []


def _refuse_shared_folders(configs: Sequence[Path], options: Options) -> None:
    if options.out and len(configs) > 1:
        raise InputError("--out is the exact folder of one config. Give one, or leave --out out")
    if options.force and len({config.stem for config in configs}) < len(configs):
        raise InputError("two configs have one name, and --force would let one replace the other")


def run(configs: Sequence[Path], options: Options) -> None:
    _refuse_shared_folders(configs, options)
    studies = _studies(configs, options.assignments, needs="coarse")
    changes = [word for assignment in options.assignments for word in ("--set", assignment)]
    for config, study in zip(configs, studies, strict=True):
        show([_heading(config, study)])
        arguments = shlex.join([config.as_posix(), *changes])
        with Display() as display:
            outcome, folder = jobs.run(
                study, options.runner(display), options.output(config.stem), arguments
            )
        took = duration(outcome.record["seconds"])
        closing = f"Each ± is one standard error. Took {took}. Tables and figures are in {folder}"
        show([*summary.for_terminal(outcome), Paragraph(closing)])


def check(config: Path, assignments: Sequence[str]) -> None:
    (study,) = _studies([config], assignments)
    if "grids" not in study.config:
        notes = [*study.remarks, *cautions.of_integrals(study.plan)]
        sentences = [
            *compensation.description(study.plan),
            "The config is valid for estimate. run and simulate need grids.",
        ]
        return show(
            [
                _heading(config, study),
                summary.description(study.config),
                *_warnings(notes),
                *map(Paragraph, sentences),
            ]
        )
    cost = tables.cost(study.plan)
    verdict = "The config is valid" + (
        "." if study.coarse else " for simulate. run needs grids.coarse."
    )
    steps = len(study.methods) * sum(2**k for k in study.ks) + cost["expected_jumps"].sum()
    megabytes = sum(array.nbytes for array in Samples.empty(study, 1)) * study.paths / 1e6
    facts = [
        f"The job: {study.paths:,} paths for each method, on grids k = "
        f"{cautions.listing(sorted(study.ks))}. That is {steps * study.paths:.3g} Euler steps, "
        f"those to jumps included, and {megabytes:.3g} MB of stored errors."
    ]
    facts += compensation.description(study.plan)
    if study.plan.reference:
        facts.append(findings.reference(cost))
    facts += [
        f"c does not factor. For {plan.method.name}, each step sums it over {len(rule.nodes)} "
        f"nodes, with a relative error of {rule.error(study.sde.probe_states):.0e} near x0."
        for plan in study.plan.methods
        if (rule := plan.scheme.quadrature)
    ]
    show(
        [
            _heading(config, study),
            summary.description(study.config),
            summary.cost_table(cost),
            *map(Paragraph, facts),
            *_warnings(cautions.before_running(study.plan, study.p)),
            Paragraph(verdict),
        ]
    )


def simulate(config: Path, options: Options, whole_paths: int, every_node: bool) -> None:
    (study,) = _studies([config], options.assignments, needs="benchmark")
    show([_heading(config, study)])
    with Display() as display:
        output = options.output(f"{config.stem}-paths")
        outcome, folder = jobs.simulate(
            study, options.runner(display), output, WholePaths(whole_paths, every_node)
        )
    closing = f"Each ± is one standard error. The values and a picture are in {folder}"
    show(
        [
            summary.terminal_law(outcome),
            *summary.quantity_means(outcome),
            *_warnings(outcome.notes),
            Paragraph(closing),
        ]
    )


def estimate(configs: Sequence[Path], options: Options) -> bool:
    """Returns whether every estimate has met its tolerance."""
    _refuse_shared_folders(configs, options)
    studies, converged = _studies(configs, options.assignments, needs="quantities"), True
    for config, study in zip(configs, studies, strict=True):
        if not study.tolerance:
            raise InputError(f"{config}: give a tolerance, as --tolerance 0.01 or tolerance: 0.5%")
    for config, study in zip(configs, studies, strict=True):
        show([_heading(config, study)])
        with Display() as display:
            output = options.output(f"{config.stem}-estimate")
            outcome, folder = jobs.estimate(study, options.runner(display), output)
        took = duration(outcome.record["seconds"])
        closing = f"Each ± is one standard error. Took {took}. Tables and figures are in {folder}"
        show([*expectations.reading(outcome), Paragraph(closing)])
        converged &= outcome.converged
    return converged


def report(folders: Sequence[Path], out: Path | None, force: bool) -> None:
    studies = {folder: results.load(folder) for folder in folders}  # all, before any is redrawn
    for folder, outcome in studies.items():
        jobs.redraw(outcome, folder)
        if len(folders) == 1:
            show(summary.for_terminal(outcome))
        show([Paragraph(f"Redrew the report and figures in {folder}")])
    if out or len(folders) > 1:
        parents = [folder.resolve().parent for folder in folders]
        out = (out or Path(os.path.relpath(os.path.commonpath(parents))) / "summary").expanduser()
        show([*jobs.joint_report(studies, out, force), Paragraph(f"The joint report is in {out}")])
