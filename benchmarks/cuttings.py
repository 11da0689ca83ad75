"""AR, DC and the weighted cutting on several equations, at equal jumps and at equal time.

Each error is the root mean square against one shared reference, as a ratio to AR's on the finer of
two grids. For equal time, a method's error is interpolated between its two grids, in logarithms,
at the processor time that AR's path takes on the finer one.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import levysim
from levysim.plan.plan import Plan, solver_of

EQUATIONS = {  # an example's name, and changes to it
    "The paper's, alpha 1": ("equal-cost", {"measure.alpha": 1}),
    "The paper's, alpha 1.5": ("equal-cost", {}),
    "Reverting": ("reverting", {}),
    "Singular": ("singular", {}),
    "Lopsided": ("lopsided", {}),
    "Two drivers": ("system", {}),
}
CUTTINGS = {
    "AR": {"cutting": "fixed", "eps": "balanced"},
    "DC 0.1": {"cutting": "dynamic", "eps": 0.1, "h": "match-jumps"},
    "DC 0.3": {"cutting": "dynamic", "eps": 0.3, "h": "match-jumps"},
    "weighted": {"cutting": "weighted", "eps": "match-jumps"},
}
GRIDS = {"benchmark": 11, "coarse": [6, 7]}
TIMED_PATHS = range(1024)
TIMED_ROUNDS = 5  # of which the quickest counts, since other work only ever adds time


def seconds_per_path(study: levysim.Study, k: int) -> list[float]:
    """Time each method's own scheme on one grid, with the cutoffs that the run gave it."""
    alone = Plan(replace(study.plan.study, benchmark=k, coarse=(), shared_reference=None))
    solvers = [solver_of([method], "numba") for method in alone.methods]

    def timed(solver: Any) -> float:
        started = time.process_time()
        solver.solve(study.seed, TIMED_PATHS)
        return (time.process_time() - started) / len(TIMED_PATHS)

    return list(np.min([list(map(timed, solvers)) for _ in range(TIMED_ROUNDS)], axis=0))


def compared(equation: str, error: str, small_jumps: str, paths: int) -> Iterator[dict[str, Any]]:
    """Yield a row for each cutting."""
    name, changes = EQUATIONS[equation]
    methods = {label: keys | {"small_jumps": small_jumps} for label, keys in CUTTINGS.items()}
    config = levysim.example(name, changes).config | {
        "methods": methods,
        "reference": "shared",
        "grids": GRIDS,
        "error": error,
        "p": 2,
        "monte_carlo": {"paths": paths, "seed": 2025},
    }
    study = levysim.build(config)
    results = levysim.run(study)
    ks = GRIDS["coarse"]
    errors = results.errors.set_index(["method", "k"])
    differences = results.differences.set_index(["versus", "k"])
    seconds = dict(
        zip(methods, np.transpose([seconds_per_path(study, k) for k in ks]), strict=True)
    )
    of_ar = errors["error"]["AR", ks[-1]]
    for method in methods:
        own = errors["error"][method][ks].to_numpy()
        line = np.polyfit(np.log(seconds[method]), np.log(own), deg=1)
        ratio = own[-1] / of_ar
        # The table's ratio is AR over the method, and its relative error serves for the inverse.
        paired = None if method == "AR" else differences.loc[method, ks[-1]]
        yield {
            "error": error,
            "small_jumps": small_jumps,
            "equation": equation,
            "method": method,
            "value": own[-1],
            "equal_jumps": ratio,
            "se": 0.0 if paired is None else paired["ratio_se"] * ratio**2,
            "time": seconds[method][-1] / seconds["AR"][-1],
            "equal_time": np.exp(np.polyval(line, np.log(seconds["AR"][-1]))) / of_ar,
            "caveat": errors["caveat"][method, ks[-1]],
        }


def report(table: pd.DataFrame, paths: int) -> str:
    lines = [
        "# AR, DC and the weighted cutting",
        "",
        "The weighted cutting is levysim's, and not the paper's. `benchmarks/cuttings.py` wrote",
        f"this from {paths:,} paths with 128 regular steps and 256 large jumps. AR's column is its",
        "root mean square error. The others are ratios to it: at equal jumps, ± one standard",
        "error, and in brackets at equal processor time.",
    ]
    for (error, small_jumps), block in table.groupby(["error", "small_jumps"], sort=False):
        lines += ["", f"## error: {error}, small_jumps: {small_jumps}", ""]
        lines += [f"| Equation | {' | '.join(CUTTINGS)} | Caveats |"]
        lines += [f"|:--|{'--:|' * len(CUTTINGS)}:--|"]
        for equation, rows in block.groupby("equation", sort=False):
            ar, *others = rows.itertuples()
            cells = [
                f"{row.equal_jumps:.3f} ± {row.se:.3f} ({row.equal_time:.2f})" for row in others
            ]
            caveats = ", ".join(sorted(set(" ".join(rows["caveat"]).split())))
            lines += [f"| {equation} | {ar.value:.3g} | {' | '.join(cells)} | {caveats} |"]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=4096)
    parser.add_argument("--out", type=Path, default=Path("results/theory"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", levysim.LevysimWarning)  # the table lists the caveats
    rows = []
    for error, small_jumps, equation in product(
        ["terminal", "sup"], ["omit", "gaussian"], EQUATIONS
    ):
        print(f"{error}, {small_jumps}: {equation}", flush=True)
        rows += compared(equation, error, small_jumps, options.paths)
    table = pd.DataFrame(rows)
    options.out.mkdir(parents=True, exist_ok=True)
    table.to_csv(options.out / "cuttings.csv", index=False, float_format="%.5g")
    (options.out / "cuttings.md").write_text(report(table, options.paths), encoding="utf-8")


if __name__ == "__main__":
    main()
