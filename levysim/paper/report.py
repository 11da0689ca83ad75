"""The paper's results from its three studies: Table 1, the five figures, and a report."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from levysim.figures import errors
from levysim.figures.style import Drawings
from levysim.files import write_atomically
from levysim.paper import figures, table1
from levysim.paper.jump_picture import JumpPicture
from levysim.report import answer, reproduction
from levysim.report.document import (
    Block,
    Heading,
    Image,
    Links,
    Paragraph,
    TextTable,
    figure_files,
    key_to_marks,
    marks,
    pivot_table,
    rate_text,
    with_error,
)
from levysim.storage.results import Results
from levysim.storage.tables import write_csv

Studies = Mapping[str, Mapping[float, Results]]  # by protocol, and then by alpha

ILLUSTRATED = (0.5, 1.0)  # the alphas whose jumps are few enough to draw


def find(results: list[Results]) -> dict[str, dict[float, Results]]:
    """Return the paper's three studies, for each protocol under which `results` hold each once."""
    found = {}
    for protocol in ("published", "coupled"):
        studies = [
            study
            for study in results
            if study.config["protocol"] == protocol and reproduction.alpha_of(study.config)
        ]
        studies.sort(key=lambda study: study.config["measure"]["alpha"])
        alphas = tuple(reproduction.alpha_of(study.config) for study in studies)
        if alphas == reproduction.ALPHAS:
            found[protocol] = dict(zip(reproduction.ALPHAS, studies, strict=True))
    return found


def file_names(studies: Studies) -> list[str]:
    """Return the names of the files that `write_paper` writes."""
    tables = ["table1.csv", "table1.tex", *(["comparison.csv"] if "published" in studies else [])]
    stems = [*map(_errors_stem, reproduction.ALPHAS), "cutoffs", "time_grid"]
    return tables + figure_files(*stems, *(["coupled"] if "coupled" in studies else []))


def write_paper(
    studies: Studies, jumps: Mapping[float, JumpPicture], drawings: Drawings
) -> tuple[list[Block], list[Block]]:
    """Write the tables and figures. Return the report, and its part for the terminal."""
    # Table 1 is from the published protocol if it was run, since that comes first.
    protocol, main = next(iter(studies.items()))
    names = main[0.5].methods
    cells = table1.table(main)
    write_csv(drawings.folder / "table1.csv", cells)
    write_atomically(drawings.folder / "table1.tex", table1.latex(cells, names, protocol))
    caption = f"Table 1, {protocol} protocol: {names[0]} minus {names[1]}"
    table = _by_cell(caption + key_to_marks(cells["caveat"]), cells, _our_cell)
    agreement: list[Block] = []
    cell_by_cell: list[Block] = []
    if protocol == "published":
        compared = table1.comparison(main)
        write_csv(drawings.folder / "comparison.csv", compared.drop(columns="caveat"))
        agreement = [Paragraph(reproduction.agreement(compared))]
        cell_by_cell = _cell_by_cell(compared)
    coupled = _coupled(studies["coupled"], drawings) if "coupled" in studies else []
    report: list[Block] = [
        Heading("The study of Platonov and Knopova, recomputed", 1),
        Paragraph(
            "Dynamic cutting against Asmussen and Rosiński's fixed cutoff, for "
            "dX = sin(X) dt + ∫ cos(X-) z Ñ(dt, dz) with a truncated stable measure of index alpha "
            "(arXiv:2504.11988v1). A grid k has 2^k regular steps. Every ± is one standard error."
        ),
        Heading("Table 1"),
        *agreement,
        table,
        Links({name: name for name in ("table1.csv", "table1.tex")}),
        *cell_by_cell,
        *_error_figures(main, protocol, drawings),
        *coupled,
        *_illustrations(jumps, names[1], drawings),
    ]
    coupled_tables = [block for block in coupled if isinstance(block, TextTable)]
    return report, [table, *agreement, *coupled_tables]


def _our_cell(cell: Any) -> str:
    return with_error(cell.difference, cell.se) + marks(cell.caveat)


def _printed_cell(cell: Any) -> str:
    return f"{cell.printed:.6f} ({cell.score:+.1f})"


def _by_cell(caption: str, cells: pd.DataFrame, text_of: Callable[[Any], str]) -> TextTable:
    """Lay out cells as Table 1 does: a row for each k and alpha, and a column for each p."""
    texts = [
        ([str(cell.k), f"{cell.alpha:.1f}"], f"p = {cell.p:g}", text_of(cell))
        for cell in cells.itertuples()
    ]
    return pivot_table(caption, ["k", "alpha"], texts)


def _cell_by_cell(cells: pd.DataFrame) -> list[Block]:
    if cells.empty:
        return []
    return [
        Heading("Cell by cell"),
        Paragraph(
            "A gap is our value minus the printed one, over the standard error of that difference. "
            "The paper states no standard errors, so ours for each method stand in, taken as "
            "independent and scaled to its 100,000 paths. Cells of one alpha share their paths, "
            "so their gaps move together."
        ),
        _by_cell("The printed values, with the gaps in brackets", cells, _printed_cell),
        Links({"comparison.csv": "comparison.csv"}),
    ]


def _error_figures(
    studies: Mapping[float, Results], protocol: str, drawings: Drawings
) -> list[Block]:
    blocks: list[Block] = [Heading(f"Errors under the {protocol} protocol")]
    if protocol == "published":
        blocks.append(Paragraph(answer.LEVELS_OFF))
    for alpha, results in studies.items():
        stem = _errors_stem(alpha)
        drawings.add(stem, errors.errors, results)
        blocks.append(Image(f"Errors for alpha {alpha}", f"{stem}.png"))
    return blocks


def _coupled_table(studies: Mapping[float, Results]) -> TextTable:
    """Tabulate, for each alpha's lowest p, the two rates and the ratios of errors and of jumps."""
    rows, caveats = [], []
    for alpha, results in studies.items():
        p = results.errors["p"].min()
        rates = results.rates[results.rates["p"] == p]
        row = [f"{alpha:.1f}", f"{p:g}", *map(rate_text, rates.itertuples())]
        differences = results.differences[results.differences["p"] == p]
        for end in differences.iloc[[0, -1]].itertuples():
            row.append(f"{with_error(end.ratio, end.ratio_se)}{marks(end.caveat)} (k = {end.k})")
            caveats.append(end.caveat)
        jumps = results.cost.groupby("method", sort=False)["expected_jumps"].last()
        row.append(f"{np.divide(*jumps):.4f}")
        rows.append(row)
    first, second = studies[0.5].methods
    ratios = [f"{first} / {second}, {end} grid" for end in ("coarsest", "finest")]
    header = ["alpha", "p", f"rate of {first}", f"rate of {second}", *ratios, "ratio of jumps"]
    caption = f"Rates and ratios of errors, coupled protocol{key_to_marks(caveats)}"
    return TextTable(caption, header, rows, labels=2)


def _coupled(studies: Mapping[float, Results], drawings: Drawings) -> list[Block]:
    drawings.add("coupled", figures.coupled_errors, studies)
    return [
        Heading("Convergence under the coupled protocol"),
        Paragraph(
            "Here a coarse step's Gaussian term is the sum of the benchmark's inside it. Both "
            "paths keep the same cutoff, so this is the error of the time step, not of the "
            "cutting. The finest grids are close to the benchmark, which hides part of their "
            "errors. The rates are 95% intervals that allow for this."
        ),
        Image("Errors under the coupled protocol", "coupled.png"),
        _coupled_table(studies),
    ]


def _illustrations(
    jumps: Mapping[float, JumpPicture], name: str, drawings: Drawings
) -> list[Block]:
    drawings.add("cutoffs", figures.cutoffs, jumps[1.0], "alpha = 1.0")
    drawings.add("time_grid", figures.time_grid, jumps[0.5], name, "alpha = 0.5")
    return [
        Heading("The two cuttings"),
        Image("The two cutoffs over simulated jumps", "cutoffs.png"),
        Image("Grid times and jump times", "time_grid.png"),
    ]


def _errors_stem(alpha: float) -> str:
    return f"errors_alpha{round(10 * alpha):02d}"
