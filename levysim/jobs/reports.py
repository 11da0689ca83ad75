"""Writing the report and the figures of one outcome, and the joint report on several runs.

This module loads matplotlib, which is slow, so others import it only when they need it.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from levysim.config.document import from_python
from levysim.config.schema import read_plan
from levysim.errors import InputError, explained_failures
from levysim.figures import cutoffs, errors, estimates, expectations, means, paths, style
from levysim.figures.style import Drawings
from levysim.figures.sweeps import figure as sweep_figure
from levysim.files import relative, write_atomically
from levysim.jobs import simulate
from levysim.mlmc.estimates import Estimates
from levysim.outcomes.cutoffs import curves
from levysim.outcomes.sweeps import SweepResults
from levysim.paper import report as paper
from levysim.paper.jump_picture import JumpPicture, jump_picture
from levysim.plan.plan import Plan
from levysim.report import answer, findings, latex, summary, sweeps
from levysim.report.document import (
    REPORT,
    Block,
    Heading,
    Image,
    Links,
    Paragraph,
    figure_files,
    markdown,
    warning_blocks,
)
from levysim.report.expectations import has_levels
from levysim.storage.folders import locked
from levysim.storage.ownership import OwnFiles
from levysim.storage.records import RECORD
from levysim.storage.results import Outcome, Results

# The function that gives the report of each kind of outcome. A simulation has none.
_REPORTS: dict[type, Callable[[Any], list[Block]]] = {
    Results: summary.report,
    Estimates: summary.estimate_report,
    SweepResults: sweeps.report,
}


def figures_of(outcome: Outcome) -> dict[str, Callable[[Any], Figure]]:
    """Return the functions that draw an outcome, by their files' stems, with the main one first."""
    match outcome:
        case Results():
            weak = {"weak": expectations.weak} if len(outcome.weak_errors) else {}
            return errors.DRAWERS | {"cutoffs": _cutoff_figure} | weak
        case Estimates():
            levels = {"levels": expectations.levels} if has_levels(outcome) else {}
            return {"estimates": estimates.figure, **levels}
        case SweepResults():
            return {"sweep": sweep_figure}
    drawers = {"curves": means.over_time, "means": means.over_families, "paths": paths.figure}
    return {stem: drawers[stem] for stem in simulate.figures_of(outcome.config)}


def further_figures(outcome: Outcome) -> dict[str, Callable[[Any], Figure]]:
    """Return the figures that `plot` draws when asked, and that no folder holds."""
    if isinstance(outcome, Estimates):
        return {"levels": expectations.levels}
    return {"jumps": errors.jumps} if isinstance(outcome, Results) else {}


@style.default_settings()
def draw(outcome: Outcome, folder: Path) -> list[str]:
    """Write the report and the figures, and return a warning for each one that failed."""
    drawings = Drawings(folder)
    if report := _REPORTS.get(type(outcome)):
        with drawings.attempt([REPORT]):
            write_atomically(folder / REPORT, markdown(report(outcome)))
    if isinstance(outcome, Results):
        with drawings.attempt([latex.ERRORS]):
            write_atomically(folder / latex.ERRORS, latex.errors(outcome))
    for stem, figure in figures_of(outcome).items():
        drawings.add(stem, figure, outcome)
    return drawings.warnings


def redraw(outcome: Outcome, folder: Path, force: bool) -> list[str]:
    """Replace a stored outcome's report and figures, and return the warnings on those files."""
    tables = [latex.ERRORS] if isinstance(outcome, Results) else []
    with _replacing(folder, [REPORT, *tables, *figure_files(*figures_of(outcome))], force) as files:
        undrawn = draw(outcome, folder)
    return [*files.warnings, *undrawn]


def joint_report(runs: Mapping[Path, Results], folder: Path, force: bool) -> list[Block]:
    """Write one report on the runs in several folders, and return its part for the terminal."""
    if (folder / RECORD).exists():
        raise InputError(f"{folder} holds a study. Give the joint report another --out")
    links = {path: relative(path, folder).as_posix() for path in runs}
    of_the_paper = paper.find(list(runs.values()))  # by protocol and alpha
    names = [REPORT, *(paper.file_names(of_the_paper) if of_the_paper else ())]
    drawings = Drawings(folder)
    with _replacing(folder, names, force) as files, style.default_settings():
        if of_the_paper:
            pictures = _jump_pictures(next(iter(of_the_paper.values())))
            blocks, shown = paper.write_paper(of_the_paper, pictures, drawings)
            targets = {link.removeprefix("../"): f"{link}/" for link in links.values()}
            blocks += [Heading("Each study's folder"), Links(targets)]
        else:
            blocks, shown = _overview(runs, links)
        write_atomically(folder / REPORT, markdown(blocks))
    return [*shown, *warning_blocks(drawings.warnings), *warning_blocks(files.warnings)]


@contextmanager
def _replacing(folder: Path, names: list[str], force: bool) -> Iterator[OwnFiles]:
    with explained_failures(), locked(folder):
        files = OwnFiles(folder)
        if force:
            files.remove(names)
        with files.replacing(names):
            yield files


def _jump_pictures(by_alpha: Mapping[float, Results]) -> dict[float, JumpPicture]:
    """Draw the jumps that the paper's figures show, since a run stores none."""
    return {alpha: jump_picture(_plan_of(by_alpha[alpha])) for alpha in paper.ILLUSTRATED}


def _cutoff_figure(results: Results) -> Figure:
    table = curves(_plan_of(results)) if results.cutoffs is None else results.cutoffs
    return cutoffs.figure(table, results.config)


def _plan_of(results: Results) -> Plan:
    """Plan a stored run again, under the caps of intensities with which it ended."""
    plan = read_plan(from_python(results.config, RECORD))
    sde = plan.study.sde
    caps = {each["driver"]: each["cap"] for each in results.record.get("intensity_caps", ())}
    terms = tuple(
        term.capped_at(caps.get(".".join(term.key), term.intensity.cap)) if term.intensity else term
        for term in sde.jump_terms
    )
    if terms == sde.jump_terms:
        return plan
    return Plan(replace(plan.study, sde=replace(sde, jump_terms=terms)))


def _overview(
    runs: Mapping[Path, Results], links: Mapping[Path, str]
) -> tuple[list[Block], list[Block]]:
    """Return the report on runs that are not the paper's, and its part for the terminal."""
    blocks: list[Block] = [
        Heading("Strong errors of several studies", 1),
        Paragraph("A grid k has n = 2^k steps. Every ± is one standard error."),
    ]
    shown: list[Block] = []
    for path, results in runs.items():
        link = links[path]
        heading = Heading(results.config.get("title", path.name))
        rates = summary.rate_table(results.rates)
        shown += [heading, rates]
        blocks += [
            heading,
            *answer.blocks(results, in_full=True),
            summary.description(results.config),
            *findings.blocks(results),
            rates,
            Image(summary.FIGURES["errors"], f"{link}/errors.png"),
            Image(summary.FIGURES["work"], f"{link}/work.png"),
            Links({"All tables and figures": f"{link}/{REPORT}"}),
        ]
    return blocks, shown
