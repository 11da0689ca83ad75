"""Reports on results that are stored already."""

from collections.abc import Mapping
from pathlib import Path

from levysim.analysis.multilevel.estimates import Estimates
from levysim.analysis.results import Results
from levysim.analysis.strong.jump_picture import JumpPicture, jump_picture
from levysim.analysis.sweeps import SweepResults
from levysim.config.document import from_python
from levysim.config.schema import read_plan
from levysim.errors import InputError
from levysim.jobs.performing import draw, explained_failures
from levysim.report.document import Block
from levysim.runs import folders


def redraw(outcome: Results | Estimates | SweepResults, folder: Path) -> None:
    with explained_failures(), folders.locked(folder):
        draw(outcome, folder)


def joint_report(studies: Mapping[Path, Results], folder: Path, force: bool) -> list[Block]:
    """Write one report on several studies. Returns its part for the terminal."""
    from levysim.report import writer

    if (folder / folders.RECORD).exists():
        raise InputError(f"{folder} holds a study. Give the joint report another --out")
    pictures = _jump_pictures(list(studies.values()))
    with explained_failures(), folders.locked(folder):
        if not force:
            writer.refuse_foreign_files(folder)
        return writer.write_joint(studies, pictures, folder)


def _jump_pictures(studies: list[Results]) -> dict[float, JumpPicture]:
    """By alpha, if the paper's studies are among these. No jumps are stored, so they are drawn."""
    from levysim.report import paper

    by_alpha = next(iter(paper.find(studies).values()), None)
    if not by_alpha:
        return {}
    pictures = {}
    for alpha in paper.ILLUSTRATED:
        tree = from_python(by_alpha[alpha].config, folders.RECORD)
        pictures[alpha] = jump_picture(read_plan(tree))
    return pictures
