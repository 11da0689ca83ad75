"""Table 1 of the paper, recomputed and set beside the printed one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from levysim.analysis.results import Results
from levysim.engines.drifts import StepKind
from levysim.report.equations import is_system
from levysim.study.settings import FOLLOWS_N

ALPHAS = (0.5, 1.0, 1.5)
PAPER_PATHS = 100_000
_PAPER_BENCHMARK = 17  # its finest grid has 2^17 steps
_PRINTED = Path(__file__).parent / "data" / "table1_printed.csv"
_LATEX = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def alpha_of(config: dict[str, Any]) -> float | None:
    """The alpha, if this is the paper's equation and measure with a fixed and a dynamic cutting."""
    is_the_study = (
        not is_system(config)
        and _is_papers_equation(config["sde"])
        and _is_papers_measure(config["measure"])
        and _are_papers_methods(list(config["methods"].values()))
        and config["error"] == "sup"
        and {"reference", "times", "observe"}.isdisjoint(config)
    )
    return config["measure"]["alpha"] if is_the_study else None


def _is_papers_equation(sde: dict[str, Any]) -> bool:
    def written(coefficient: str) -> str:
        return sde[coefficient].replace(" ", "").lower()

    return (
        written("drift") == "sin(x)"
        and written("diffusion") == "0"
        and written("jump") in ("cos(x)*z", "z*cos(x)")
        and sde["x0"] == 0
        and sde["T"] == 1
        and {"t0", "compensate"}.isdisjoint(sde)
    )


def _is_papers_measure(measure: Any) -> bool:
    return (
        isinstance(measure, dict)  # and not a list, which is a sum of measures
        and measure["type"] == "truncated-stable"
        and measure.get("c") == 1
        and measure.get("radius") == 1
        and measure["alpha"] in ALPHAS
        and "intensity" not in measure
    )


def _are_papers_methods(methods: list[dict[str, Any]]) -> bool:
    cuttings = [method.get("cutting") for method in methods]
    return cuttings == ["fixed", "dynamic"] and all(map(_is_papers_scheme, methods))


def _is_papers_scheme(method: dict[str, Any]) -> bool:
    """Euler steps with a Gaussian term, and one cutoff for all grids."""
    return (
        method.get("step", StepKind.EULER) == StepKind.EULER
        and method["small_jumps"] == "gaussian"
        and method.get("h", method["eps"]) not in FOLLOWS_N
    )


def table(studies: Mapping[float, Results]) -> pd.DataFrame:
    """The first method's error minus the second's, by alpha, k and p."""
    by_alpha = [results.differences.assign(alpha=alpha) for alpha, results in studies.items()]
    cells = pd.concat(by_alpha)[["alpha", "k", "p", "difference", "se", "caveat"]]
    return cells.sort_values(["k", "alpha", "p"], ascending=[False, True, True], ignore_index=True)


def comparison(studies: Mapping[float, Results]) -> pd.DataFrame:
    """The cells that the paper prints too, each with its gap in standard errors.

    The paper gives no standard errors. Ours for AR and DC, taken as independent and scaled to its
    number of paths, stand in for them. Studies on another benchmark grid are left out.
    """
    printed_ses = [_printed_se(results).assign(alpha=alpha) for alpha, results in studies.items()]
    printed = pd.read_csv(_PRINTED, comment="#", dtype={"p": float})
    cells = table(studies).merge(printed.rename(columns={"difference": "printed"}))
    cells = cells.merge(pd.concat(printed_ses))
    gap = cells["difference"] - cells["printed"]
    return cells.assign(score=gap / np.hypot(cells["se"], cells["printed_se"]))


def _printed_se(results: Results) -> pd.DataFrame:
    """The stand-in for each k and p. It has no rows if the benchmark is not the paper's."""
    sampling = results.config["monte_carlo"]
    scale = sampling["loops"] * sampling["paths"] / PAPER_PATHS
    variances = results.errors.set_index(["k", "p"])["se"] ** 2
    of_difference = variances.groupby(["k", "p"]).sum()
    ses = np.sqrt(scale * of_difference).rename("printed_se").reset_index()
    return ses if results.config["grids"]["benchmark"] == _PAPER_BENCHMARK else ses[:0]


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
            known = {
                cell.p: f"${cell.difference:.6f}$ ({cell.se:.2g})"
                for cell in row.dropna().itertuples()
            }
            label = str(k) if alpha == ALPHAS[1] else ""  # beside the middle of the stack
            lines.append(" & ".join([label, *(known.get(p, "--") for p in orders)]) + r" \\")
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])
