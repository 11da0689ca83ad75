"""Reports and figures into folders."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.analysis.simulation.solutions import Simulation
from levysim.analysis.strong.jump_picture import JumpPicture
from levysim.analysis.sweeps import SweepResults
from levysim.errors import InputError
from levysim.files import relative, write_atomically
from levysim.report import (
    expectation_figures,
    figures,
    findings,
    paper,
    path_figure,
    style,
    summary,
    sweep_figure,
    sweeps,
)
from levysim.report.document import SIGNATURE, Block, Heading, Image, Links, Paragraph, markdown

REPORT = "report.md"
STUDY_FILES = (
    REPORT,
    *(name for stem in (*figures.DRAWERS, "weak") for name in style.file_names(stem)),
)
ESTIMATE_FILES = (REPORT, *style.file_names("levels"))
SWEEP_FILES = (REPORT, *style.file_names("sweep"))
PICTURE_FILES = style.file_names("paths")


Outcome = Results | Simulation | Estimates | SweepResults
Drawers = dict[str, Callable[[Any], Figure]]  # by their files' stems. The first is the main one.


class _Contents(NamedTuple):
    report: Callable[[Any], list[Block]] | None
    drawers: Drawers


def _contents(outcome: Outcome) -> _Contents:
    match outcome:
        case Results():
            weak = {"weak": expectation_figures.weak} if len(outcome.weak_errors) else {}
            return _Contents(summary.report, figures.DRAWERS | weak)
        case Estimates():
            return _Contents(summary.estimate_report, {"levels": expectation_figures.levels})
        case SweepResults():
            return _Contents(sweeps.report, {"sweep": sweep_figure.figure})
        case Simulation():
            return _Contents(None, {"paths": path_figure.figure})


def drawers(outcome: Outcome) -> Drawers:
    return _contents(outcome).drawers


@style.default_settings()
def write(outcome: Outcome, folder: Path) -> None:
    """The report, if it has one, and then the figures."""
    contents = _contents(outcome)
    if contents.report:
        write_atomically(folder / REPORT, markdown(contents.report(outcome)))
    for stem, draw in contents.drawers.items():
        style.save(draw(outcome), folder, stem)


def refuse_foreign_files(folder: Path) -> None:
    """A joint report may replace an earlier one, and nothing else."""
    report = folder / REPORT
    if report.is_file() and SIGNATURE.encode() in report.read_bytes():
        return
    for pattern in (REPORT, *paper.FILE_PATTERNS):
        for path in folder.glob(pattern):
            raise InputError(
                f"{path} is not part of a joint report. Choose another --out, or add --force"
            )


@style.default_settings()
def write_joint(
    studies: Mapping[Path, Results], jumps: Mapping[float, JumpPicture], folder: Path
) -> list[Block]:
    """One report on several studies. Returns its part for the terminal."""
    links = {path: relative(path, folder).as_posix() for path in studies}
    # First, so that the files that follow are known to be ours even after a crash.
    write_atomically(folder / REPORT, markdown([Paragraph("This report is unfinished.")]))
    if found := paper.find(list(studies.values())):
        blocks, shown = paper.write(found, jumps, folder)
        targets = {link.removeprefix("../"): f"{link}/" for link in links.values()}
        blocks += [Heading("Each study's folder"), Links(targets)]
    else:
        blocks, shown = _side_by_side(studies, links)
    write_atomically(folder / REPORT, markdown(blocks))
    return shown


def _side_by_side(
    studies: Mapping[Path, Results], links: Mapping[Path, str]
) -> tuple[list[Block], list[Block]]:
    """The report on studies that are not the paper's, and its part for the terminal."""
    blocks: list[Block] = [
        Heading("Strong errors of several studies", 1),
        Paragraph("A grid k has n = 2^k steps. Every ± is one standard error."),
    ]
    shown: list[Block] = []
    for path, results in studies.items():
        link = links[path]
        heading = Heading(results.config.get("title", path.name))
        rates = summary.rate_table(results.rates)
        shown += [heading, rates]
        blocks += [
            heading,
            summary.description(results.config),
            *findings.reading(results),
            rates,
            Image(summary.FIGURES["errors"], f"{link}/errors.png"),
            Image(summary.FIGURES["work"], f"{link}/work.png"),
            Links({"All tables and figures": f"{link}/{REPORT}"}),
        ]
    return blocks, shown
