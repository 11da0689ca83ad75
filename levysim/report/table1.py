"""Table 1 of the paper, recomputed and set beside the printed one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from levysim.analysis.results import Results

ALPHAS = (0.5, 1.0, 1.5)
PAPER_PATHS = 100_000
_PRINTED = Path(__file__).parent / "data" / "table1_printed.csv"
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def alpha_of(config: dict[str, Any]) -> float | None:
    """The alpha, if this is the paper's equation and measure with a fixed and a dynamic cutting."""
    sde, measure = config["sde"], config["measure"]
    coefficients = [sde[key].replace(" ", "").lower() for key in ("drift", "diffusion", "jump")]
    methods = list(config["methods"].values())
    is_the_study = (
        coefficients in (["sin(x)", "0", "cos(x)*z"], ["sin(x)", "0", "z*cos(x)"])
        and {"reference", "times"}.isdisjoint(config)
        and {"t0", "compensate"}.isdisjoint(sde)
        and isinstance(measure, dict)
        and (sde["x0"], sde["T"], config["error"]) == (0, 1, "sup")
        and (measure["type"], measure.get("c"), measure.get("radius")) == ("truncated-stable", 1, 1)
        and [method["cutting"] for method in methods] == ["fixed", "dynamic"]
        and all({"theory", "balanced", "tamed"}.isdisjoint(own.values()) for own in methods)
    )
    return measure["alpha"] if is_the_study and measure["alpha"] in ALPHAS else None


def table(studies: Mapping[float, Results]) -> pd.DataFrame:
    """The first method's error minus the second's, by alpha, k and p."""
    parts = [results.differences.assign(alpha=alpha) for alpha, results in studies.items()]
    cells = pd.concat(parts)[["alpha", "k", "p", "difference", "se", "caveat"]]
    return cells.sort_values(["k", "alpha", "p"], ascending=[False, True, True], ignore_index=True)


def comparison(studies: Mapping[float, Results]) -> pd.DataFrame:
    """The cells that the paper prints too, each with its gap in standard errors.

    The paper gives no standard errors. Ours for AR and DC, taken as independent and scaled to its
    number of paths, stand in for them. Studies on another benchmark grid are left out.
    """
    parts = []
    for alpha, results in studies.items():
        sampling = results.config["monte_carlo"]
        scale = sampling["loops"] * sampling["paths"] / PAPER_PATHS
        variances = (results.errors.set_index(["k", "p"])["se"] ** 2).groupby(["k", "p"]).sum()
        part = np.sqrt(scale * variances).rename("printed_se").reset_index().assign(alpha=alpha)
        parts.append(part if results.config["grids"]["benchmark"] == 17 else part[:0])
    printed = pd.read_csv(_PRINTED, comment="#", dtype={"p": float})
    cells = table(studies).merge(printed.rename(columns={"difference": "printed"}))
    cells = cells.merge(pd.concat(parts))
    gap = cells["difference"] - cells["printed"]
    return cells.assign(score=gap / np.hypot(cells["se"], cells["printed_se"]))


def latex(cells: pd.DataFrame, names: list[str], protocol: str) -> str:
    """Rows k, columns p, and the three alphas stacked in each cell. Needs no package."""
    orders = sorted(set(cells["p"]))
    first, second = (name.translate(str.maketrans(_LATEX)) for name in names)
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
            known = {r.p: f"${r.difference:.6f}$ ({r.se:.2g})" for r in row.dropna().itertuples()}
            label = str(k) if alpha == ALPHAS[1] else ""
            lines.append(" & ".join([label, *(known.get(p, "--") for p in orders)]) + r" \\")
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])
