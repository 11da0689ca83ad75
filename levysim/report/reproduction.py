"""Recognising the paper's study in a run, and setting it beside the printed Table 1."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from levysim.plan.settings import MATCH_VARIANCE
from levysim.report import methods
from levysim.report.document import (
    Block,
    Paragraph,
    initials,
    key_to_marks,
    pivot_table,
    with_error_in_brackets,
)
from levysim.report.equations import is_system
from levysim.scheme.tamed_implicit import StepKind
from levysim.storage.results import Results

# These are the paper's settings.
_H_BY_ALPHA = {0.5: 6.810e-13, 1.0: 2.877e-20, 1.5: 1.575e-28}
ALPHAS = tuple(_H_BY_ALPHA)
_EPS_OF_AR, _EPS_OF_DC = 0.01, 0.1
_LOOPS, _PATHS_PER_LOOP = 100, 1000
_BENCHMARK = 17  # its finest grid has 2^17 steps

_SAME_H = 0.02  # as a share. The h that `match-variance` finds is within 1.1% of the printed one.
_AGREEING = 4  # standard errors: what the project's statistical tests allow too
_PRINTED = Path(__file__).parent.parent / "paper" / "data" / "table1_printed.csv"


def alpha_of(config: dict[str, Any]) -> float | None:
    """Return alpha if this is the paper's equation, with its measure and its two cuttings."""
    is_the_study = (
        not is_system(config)
        and _is_papers_equation(config["sde"])
        and _is_papers_measure(config["measure"])
        and [method["cutting"] for method in config["methods"].values()] == ["fixed", "dynamic"]
        and all(map(_is_papers_scheme, config["methods"].values()))
        and config["error"] == "sup"
        and {"reference", "times", "observe"}.isdisjoint(config)
    )
    return config["measure"]["alpha"] if is_the_study else None


def is_printed(config: dict[str, Any]) -> bool:
    """Return whether Table 1 is of this very study: its protocol, cutoffs and benchmark too."""
    alpha = alpha_of(config)
    if not alpha or config["protocol"] != "published":
        return False
    ar, dc = config["methods"].values()
    has_its_h = dc["h"] == MATCH_VARIANCE
    if not isinstance(dc["h"], str):
        has_its_h = math.isclose(dc["h"], _H_BY_ALPHA[alpha], rel_tol=_SAME_H)
    has_its_eps = (ar["eps"], dc["eps"]) == (_EPS_OF_AR, _EPS_OF_DC)
    return has_its_h and has_its_eps and config["grids"]["benchmark"] == _BENCHMARK


def compared(results: Results) -> pd.DataFrame:
    """Return the differences that the paper prints too, each with its gap in standard errors.

    The paper gives no standard errors. Ours for AR and DC, taken as independent and scaled to its
    number of paths, stand in for them. The study must have an `alpha_of`.
    """
    config = results.config
    sampling = config["monte_carlo"]
    scale = sampling["loops"] * sampling["paths"] / (_LOOPS * _PATHS_PER_LOOP)
    variances = results.errors.set_index(["k", "p"])["se"] ** 2
    of_differences = variances.groupby(["k", "p"]).sum()
    printed_ses = np.sqrt(scale * of_differences).rename("printed_se").reset_index()
    printed = pd.read_csv(_PRINTED, comment="#", dtype={"p": float})

    cells = results.differences.assign(alpha=alpha_of(config))
    cells = cells[["alpha", "k", "p", "difference", "se", "caveat"]]
    cells = cells.merge(printed.rename(columns={"difference": "printed"})).merge(printed_ses)
    gap = cells["difference"] - cells["printed"]
    cells = cells.assign(score=gap / np.hypot(cells["se"], cells["printed_se"]))
    return cells if is_printed(config) else cells[:0]


def blocks(results: Results) -> list[Block]:
    """Return a run's block of Table 1 and its agreement, or nothing for another study."""
    if not is_printed(results.config) or (cells := compared(results)).empty:
        return []
    texts = []
    for cell in results.differences.sort_values(["k", "p"], ascending=[False, True]).itertuples():
        text = with_error_in_brackets(cell.difference, cell.se) + initials(cell.caveat)
        texts.append(([str(cell.k)], f"p = {cell.p:g}", text))
    first, second = results.methods
    caption = (
        f"Table 1 for alpha {alpha_of(results.config):.1f}: {first} minus {second}, with the "
        "standard error of the last digits in brackets"
        f"{key_to_marks(results.differences['caveat'])}"
    )
    sentences = agreement(cells)
    if (paths := results.config["monte_carlo"]["paths"]) != _PATHS_PER_LOOP:
        sentences += (
            f" A loop has {paths:,} paths here and {_PATHS_PER_LOOP:,} in the paper. That shifts "
            "the norms, which are taken loop by loop."
        )
    return [pivot_table(caption, ["k"], texts), Paragraph(sentences)]


def agreement(cells: pd.DataFrame) -> str:
    """Say how these rows of `compared` agree with the printed table."""
    scores = cells["score"].abs().dropna()
    if scores.empty:
        return "No cell has both the paper's settings and a standard error, so none is compared."
    agreeing = (scores <= _AGREEING).sum()
    return (
        f"Of the {len(scores)} cells compared with the printed table, {agreeing} lie within "
        f"{_AGREEING} standard errors of it. The largest gap is {scores.max():.2f} standard "
        f"errors, and the root mean square is {np.sqrt((scores**2).mean()):.2f}."
    )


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


def _is_papers_scheme(method: dict[str, Any]) -> bool:
    """The paper has jump-adapted Euler steps, a Gaussian term, and one cutoff for all grids."""
    return (
        method.get("step", StepKind.EULER) == StepKind.EULER
        and method["small_jumps"] == "gaussian"
        and "nodes" not in method
        and not methods.follows_n(method)
    )
