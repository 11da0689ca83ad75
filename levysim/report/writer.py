"""Reports and figures into folders."""

import os
from collections.abc import Mapping
from pathlib import Path

from levysim.analysis.jump_picture import JumpPicture
from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.analysis.simulation import Simulation
from levysim.errors import InputError
from levysim.files import write_atomically
from levysim.report import expectation_figures, figures, findings, paper, pictures, style, summary
from levysim.report.document import SIGNATURE, Block, Heading, Image, Links, Paragraph, markdown

REPORT = "report.md"
STUDY_FILES = (
    REPORT,
    *(name for stem in (*figures.DRAWERS, "weak") for name in style.file_names(stem)),
)
ESTIMATE_FILES = (REPORT, *style.file_names("levels"))
PICTURE_FILES = style.file_names("paths")


def write_study(results: Results, folder: Path) -> None:
    write_atomically(folder / REPORT, markdown(summary.report(results, "Strong errors")))
    for stem, draw in figures.DRAWERS.items():
        style.save(draw(results), folder, stem)
    if len(results.weak_errors):
        style.save(expectation_figures.weak(results), folder, "weak")


def write_estimate(outcome: Estimates, folder: Path) -> None:
    write_atomically(folder / REPORT, markdown(summary.estimate_report(outcome)))
    style.save(expectation_figures.levels(outcome), folder, "levels")


def write_simulation(simulated: Simulation, folder: Path) -> None:
    style.save(pictures.paths(simulated), folder, "paths")


def refuse_foreign_files(folder: Path) -> None:
    """A joint report may replace an earlier one, and nothing else."""
    is_signed = (folder / REPORT).is_file() and SIGNATURE.encode() in (folder / REPORT).read_bytes()
    if is_signed:
        return
    for pattern in (REPORT, *paper.FILE_PATTERNS):
        for path in folder.glob(pattern):
            raise InputError(
                f"{path} is not part of a joint report. Choose another --out, or add --force"
            )


def write_joint(
    studies: Mapping[Path, Results], jumps: Mapping[float, JumpPicture], folder: Path
) -> list[Block]:
    """One report on several studies. Returns its part for the terminal."""
    links = {path: Path(os.path.relpath(path, folder)).as_posix() for path in studies}
    # First, so that the files that follow are known to be ours even after a crash.
    write_atomically(folder / REPORT, markdown([Paragraph("This report is unfinished.")]))
    if found := paper.find(list(studies.values())):
        blocks, shown = paper.write(found, jumps, folder)
        targets = {link.removeprefix("../"): f"{link}/{REPORT}" for link in links.values()}
        blocks += [Heading("Each study in full"), Links(targets)]
    else:
        blocks, shown = [Heading("Strong errors of several studies", 1)], []
        blocks.append(Paragraph("A grid k has n = 2^k steps. Every ± is one standard error."))
        for path, results in studies.items():
            heading = Heading(results.config.get("title", path.name))
            rates = summary.rate_table(results.rates)
            shown += [heading, rates]
            blocks += [
                heading,
                summary.description(results.config),
                *findings.reading(results),
                rates,
            ]
            blocks += [
                Image(summary.FIGURES[s], f"{links[path]}/{s}.png") for s in ("errors", "work")
            ]
            blocks.append(Links({"All tables and figures": f"{links[path]}/{REPORT}"}))
    write_atomically(folder / REPORT, markdown(blocks))
    return shown
