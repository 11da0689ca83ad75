"""The tables of a simulation: the law at T, the quantities' means, and quantiles."""

import math
from typing import Any

import numpy as np

from levysim.analysis.simulation import law, quantiles
from levysim.analysis.simulation.caveats import ABSENT
from levysim.analysis.simulation.solutions import Simulation
from levysim.arrays import Floats
from levysim.report import equations
from levysim.report.document import (
    UNDEFINED,
    Block,
    Paragraph,
    TextTable,
    key_to_marks,
    marks,
    warning_blocks,
    with_error,
)


def reading(simulated: Simulation) -> list[Block]:
    return [
        *equations.of_a_system(simulated.record["config"]),
        *_chosen_grid(simulated.record),
        terminal_law(simulated),
        *_quantity_means(simulated),
        *_quantile_table(simulated),
        *warning_blocks(simulated.warnings),
    ]


def _quantity_means(simulated: Simulation) -> list[Block]:
    caveats = simulated.record["quantity_caveats"]
    rows = []
    for method, quantities in simulated.quantities.items():
        for name, values in quantities.items():
            mean = with_error(*law.moment(values, 1))
            rows.append([name, method, mean + marks(caveats[method].get(name, ""))])
    key = key_to_marks(caveat for by_name in caveats.values() for caveat in by_name.values())
    caption = f"Means on this grid, whose bias `estimate` would remove{key}"
    return [TextTable(caption, ["quantity", "method", "mean"], rows, labels=2)] if rows else []


def terminal_law(simulated: Simulation) -> TextTable:
    """Moments and quartiles of each state at T. The plain form's one state needs no column."""
    has_names = "states" in simulated.record["config"]["sde"]
    rows = []
    marked: list[str] = []
    for state in simulated.state_names:
        for method, states in simulated.states.items():
            caveats = simulated.record["state_caveats"][method][state]
            labels = [state, method] if has_names else [method]
            rows.append([*labels, *_law_cells(states[state], caveats)])
            marked += [caveat for caveat in caveats.values() if caveat != ABSENT]
    labels = ["state", "method"] if has_names else ["method"]
    header = [*labels, *law.MOMENTS, *law.QUARTILES, "failed"]
    caption = f"The law of {'each state at T' if has_names else 'X(T)'}{key_to_marks(marked)}"
    return TextTable(caption, header, rows, labels=len(labels))


def _law_cells(x: Floats, caveats: dict[str, str]) -> list[str]:
    """They are undefined if any path failed, and the last says how many did."""
    cells = [_moment_cell(x, order, caveats.get(name, "")) for name, order in law.MOMENTS.items()]
    cells += [with_error(*law.quantile(x, share)) for share in law.QUARTILES.values()]
    failed = int((~np.isfinite(x)).sum())
    if failed:
        cells = [UNDEFINED] * len(cells)
    return [*cells, str(failed)]


def _moment_cell(x: Floats, order: int, caveat: str) -> str:
    if caveat == ABSENT:
        return "none" if order == 1 else "infinite"
    return with_error(*law.moment(x, order)) + marks(caveat)


def _chosen_grid(record: dict[str, Any]) -> list[Block]:
    if "chosen_grid" not in record:
        return []
    k = record["chosen_grid"]["k"]
    why = "which resolves the equation"
    if not record["chosen_grid"]["resolves"]:
        why = "which is not known to resolve all of this: see the warning"
    sentences = (
        f"levysim chose the grid k = {k} ({2**k:,} steps), {why}. Standard errors leave out "
        "a grid's bias. For another grid, set grids.benchmark."
    )
    return [Paragraph(sentences)]


def _quantile_table(simulated: Simulation) -> list[Block]:
    table = simulated.quantiles
    if table.empty:
        return []
    rows = [
        [row.quantity, row.method, f"{row.level:.12g}", *_quantile_cells(row)]
        for row in table.itertuples()
    ]
    caption = f"Quantiles, and the mean of the tail beyond each{key_to_marks(table['caveat'])}"
    header = ["of", "method", "level", "quantile", "mean beyond"]
    return [TextTable(caption, header, rows, labels=3)]


def _quantile_cells(row: Any) -> list[str]:
    """The marks follow the last."""
    quantile = with_error(row.quantile, row.se)
    if math.isinf(row.quantile):
        quantile = "infinite"
    mean = with_error(row.mean_beyond, row.mean_beyond_se)
    if quantiles.NO_MEAN in row.caveat:
        mean = "none"
    return [quantile, mean + marks(row.caveat)]
