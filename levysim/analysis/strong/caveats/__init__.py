"""Reasons not to take an error at face value. A new one is a file here, and a name in `CAVEATS`.

Each has a NAME and `find(evidence, meaningless)`, which yields `Finding`s. `meaningless` marks the
grids whose errors are already known to mean nothing, so the caveats that can tell come first. A
grid takes the first finding of each caveat.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from levysim.analysis.strong.caveats import heavy_tail, near_benchmark, rounding, unstable
from levysim.analysis.strong.evidence import Evidence
from levysim.analysis.warnings.wording import listing

CAVEATS = (unstable, rounding, heavy_tail, near_benchmark)
MEANINGLESS = frozenset([unstable.NAME, rounding.NAME])  # such errors stay out of rates

Advice = dict[str, str]  # by caveat


def examine(evidence: Evidence) -> list[Advice]:
    """The caveats of each coarse grid, the finest first."""
    found: list[Advice] = [{} for _ in evidence.cells]
    for caveat in CAVEATS:
        meaningless = meaningless_grids(found)
        for finding in caveat.find(evidence, meaningless):
            applies = finding.grids if finding.even_if_meaningless else finding.grids & ~meaningless
            for grid in np.flatnonzero(applies):
                found[grid].setdefault(caveat.NAME, finding.advice)
    return found


def meaningless_grids(found: Sequence[Advice]) -> np.ndarray:
    return np.array([not MEANINGLESS.isdisjoint(advice) for advice in found])


def are_meaningless(cells: pd.Series) -> pd.Series:
    """For a column of caveats."""
    return cells.str.contains("|".join(MEANINGLESS))


def as_cell(names: Iterable[str]) -> str:
    """As the column `caveat` has them."""
    return " ".join(sorted(set(names)))


def warnings(found: Mapping[tuple[str, int, float], Advice]) -> list[str]:
    """One for each piece of advice, with where it applies. Keys are a method's name, k and p."""
    # For each caveat and advice, the ks at which it applies, by method and p.
    places: dict[tuple[str, str], dict[tuple[str, float], list[int]]] = defaultdict(dict)
    for method, k, p in sorted(found, key=lambda place: place[1]):
        for name, advice in found[method, k, p].items():
            places[name, advice].setdefault((method, p), []).append(k)
    p_count = len({p for _, _, p in found})
    return [
        f"{name}: {_where(places[name, advice], p_count)}. {advice}"
        for name, advice in sorted(places)
    ]


def _where(ks_by_method_and_p: Mapping[tuple[str, float], list[int]], p_count: int) -> str:
    """As in "AR and DC at k = 2, 3 for p = 4". What is alike is merged: first ps, then methods."""
    ps_by_method_and_ks: dict[tuple[str, str], list[float]] = defaultdict(list)
    for (method, p), ks in ks_by_method_and_p.items():
        ps_by_method_and_ks[method, listing(ks)].append(p)
    methods_by_place: dict[str, list[str]] = defaultdict(list)
    for (method, ks_text), ps in ps_by_method_and_ks.items():
        for_p = f" for p = {listing(sorted(ps))}" if len(ps) < p_count else ""
        methods_by_place[f"at k = {ks_text}{for_p}"].append(method)
    return "; ".join(f"{' and '.join(names)} {place}" for place, names in methods_by_place.items())
