"""Table 1 of the paper, recomputed and set beside the printed one."""

from collections.abc import Mapping

import pandas as pd

from levysim.report import reproduction
from levysim.report.latex import escaped
from levysim.report.reproduction import ALPHAS
from levysim.storage.results import Results


def table(studies: Mapping[float, Results]) -> pd.DataFrame:
    """Return the first method's error minus the second's, by alpha, k and p."""
    by_alpha = [results.differences.assign(alpha=alpha) for alpha, results in studies.items()]
    return _in_order(pd.concat(by_alpha)[["alpha", "k", "p", "difference", "se", "caveat"]])


def comparison(studies: Mapping[float, Results]) -> pd.DataFrame:
    """Return the cells that the paper prints too, each with its gap in standard errors."""
    return _in_order(pd.concat(map(reproduction.compared, studies.values())))


def latex(cells: pd.DataFrame, names: list[str], protocol: str) -> str:
    """Write Table 1 in plain LaTeX, with rows k, columns p, and the alphas stacked in a cell."""
    orders = sorted(set(cells["p"]))
    first, second = map(escaped, names)
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{Error of {first} minus error of {second}, {protocol} protocol. Each cell "
        r"stacks $\alpha = 0.5$, $1.0$ and $1.5$, with standard errors in brackets.}",
        rf"\begin{{tabular}}{{|c|{'c|' * len(orders)}}}",
        r"\hline",
        " & ".join([r"$k \backslash p$", *(f"{p:g}" for p in orders)]) + r" \\ \hline",
    ]
    for k, rows in cells.groupby("k", sort=False):
        for alpha, row in rows.groupby("alpha"):
            known = {
                cell.p: f"${cell.difference:.6f}$ ({cell.se:.2g})"
                for cell in row.dropna().itertuples()
            }
            label = str(k) if alpha == ALPHAS[1] else ""  # beside the middle of the stack
            lines.append(" & ".join([label, *(known.get(p, "--") for p in orders)]) + r" \\")
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])


def _in_order(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.sort_values(["k", "alpha", "p"], ascending=[False, True, True], ignore_index=True)
