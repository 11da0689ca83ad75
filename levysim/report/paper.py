"""The paper's results from its three studies: Table 1, the five figures, and a report."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from levysim.analysis.results import Results, write_csv
from levysim.analysis.strong.jump_picture import JumpPicture
from levysim.files import write_atomically
from levysim.report import figures, pictures, style, table1
from levysim.report.document import (
    Block,
    Heading,
    Image,
    Links,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    rate_text,
    with_error,
)

# By protocol, and then by alpha.
Studies = Mapping[str, Mapping[float, Results]]
FILE_PATTERNS = (
    "table1.*",
    "comparison.csv",
    "errors_alpha*",
    "coupled.*",
    "cutoffs.*",
    "time_grid.*",
)
ILLUSTRATED = (0.5, 1.0)  # the alphas whose jumps are few enough to draw
_AGREEING = 4  # standard errors: what the project's statistical tests allow too


def find(results: list[Results]) -> dict[str, dict[float, Results]]:
    """The protocols for which `results` hold each of the paper's three studies once."""
    found = {}
    for protocol in ("published", "coupled"):
        studies = [
            study
            for study in results
            if study.config["protocol"] == protocol and table1.alpha_of(study.config)
        ]
        studies.sort(key=lambda study: study.config["measure"]["alpha"])
        alphas = tuple(table1.alpha_of(study.config) for study in studies)
        if alphas == table1.ALPHAS:
            found[protocol] = dict(zip(table1.ALPHAS, studies, strict=True))
    return found


def write(
    studies: Studies, jumps: Mapping[float, JumpPicture], folder: Path
) -> tuple[list[Block], list[Block]]:
    """Write the tables and figures. Returns the report, and its part for the terminal."""
    # Table 1 is from the published protocol if it was run, since `find` lists that first.
    protocol, main = next(iter(studies.items()))
    names = main[0.5].methods
    cells = table1.table(main)
    write_csv(folder / "table1.csv", cells)
    write_atomically(folder / "table1.tex", table1.latex(cells, names, protocol))
    caption = f"Table 1, {protocol} protocol: {names[0]} minus {names[1]}"
    table = _by_cell(caption + key_to_marks(cells["caveat"]), cells, _our_cell)
    agreement: list[Block] = []
    cell_by_cell: list[Block] = []
    if protocol == "published":
        compared = table1.comparison(main)
        write_csv(folder / "comparison.csv", compared.drop(columns="caveat"))
        agreement = [_agreement(compared)]
        cell_by_cell = _cell_by_cell(compared)
    coupled = _coupled(studies["coupled"], folder) if "coupled" in studies else []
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
        *_error_figures(main, protocol, folder),
        *coupled,
        *_illustrations(jumps, names[1], folder),
    ]
    coupled_tables = [block for block in coupled if isinstance(block, TextTable)]
    return report, [table, *agreement, *coupled_tables]


def _our_cell(cell: Any) -> str:
    return with_error(cell.difference, cell.se) + marks(cell.caveat)


def _printed_cell(cell: Any) -> str:
    return f"{cell.printed:.6f} ({cell.score:+.1f})"


def _by_cell(caption: str, cells: pd.DataFrame, text_of: Callable[[Any], str]) -> TextTable:
    """In the layout of Table 1: a row for each k and alpha, and a column for each p."""
    orders = sorted(set(cells["p"]))
    rows = []
    for (k, alpha), row in cells.groupby(["k", "alpha"], sort=False):
        texts = {cell.p: text_of(cell) for cell in row.itertuples()}
        label = str(k) if alpha == table1.ALPHAS[0] else ""
        rows.append([label, f"{alpha:.1f}", *(texts.get(p, "") for p in orders)])
    return TextTable(caption, ["k", "alpha", *(f"p = {p:g}" for p in orders)], rows, labels=2)


def _agreement(cells: pd.DataFrame) -> Paragraph:
    if cells.empty:
        return Paragraph("These grids differ from the paper's, so no cell is compared with it.")
    scores = cells["score"].abs()
    agreeing = (scores <= _AGREEING).sum()
    return Paragraph(
        f"Of the {len(cells)} cells compared with the printed table, {agreeing} lie within "
        f"{_AGREEING} standard errors of it. The largest gap is {scores.max():.2f} standard "
        f"errors, and the root mean square is {np.sqrt((scores**2).mean()):.2f}."
    )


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


def _error_figures(studies: Mapping[float, Results], protocol: str, folder: Path) -> list[Block]:
    blocks: list[Block] = [Heading(f"Errors under the {protocol} protocol")]
    if protocol == "published":
        blocks.append(
            Paragraph(
                "These errors level off by construction. A coarse step takes its Gaussian term "
                "from one benchmark step alone, so it is nearly independent of the benchmark's."
            )
        )
    for alpha, results in studies.items():
        stem = f"errors_alpha{round(10 * alpha):02d}"
        style.save(figures.errors(results), folder, stem)
        blocks.append(Image(f"Errors for alpha {alpha}", f"{stem}.png"))
    return blocks


def _draw_coupled(studies: Mapping[float, Results], folder: Path) -> None:
    figure, panels = style.panels(len(studies))
    for panel, (alpha, results) in zip(panels, studies.items(), strict=True):
        p = results.errors["p"].min()
        figures.draw_errors(panel, results, p)
        panel.set_title(f"α = {alpha}", fontsize=10)
        panel.set_ylabel(f"Lᵖ norm of the sup error, p = {p:g}")
    style.title(figure, "The paper's study under the coupled protocol, 95% bands")
    style.save(figure, folder, "coupled")


def _coupled_table(studies: Mapping[float, Results]) -> TextTable:
    """For each alpha, at its lowest p: the two rates, and how the errors and the jumps compare."""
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


def _coupled(studies: Mapping[float, Results], folder: Path) -> list[Block]:
    _draw_coupled(studies, folder)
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


def _illustrations(jumps: Mapping[float, JumpPicture], name: str, folder: Path) -> list[Block]:
    style.save(pictures.cutoffs(jumps[1.0], "alpha = 1.0"), folder, "cutoffs")
    style.save(pictures.time_grid(jumps[0.5], name, "alpha = 0.5"), folder, "time_grid")
    return [
        Heading("The two cuttings"),
        Image("The two cutoffs over simulated jumps", "cutoffs.png"),
        Image("Grid times and jump times", "time_grid.png"),
    ]
