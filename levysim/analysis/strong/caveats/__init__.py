"""Reasons not to take an error at face value. A new one is a file here, and a name in `CAVEATS`.

Each has a NAME and `find(evidence, marked)`, which yields `Finding`s. `marked` are the grids whose
errors are already known to mean nothing. A grid takes the first finding of each caveat.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from levysim.analysis.strong.caveats import heavy_tail, near_benchmark, rounding, unstable
from levysim.analysis.strong.evidence import Evidence
from levysim.analysis.warnings.general import listing

CAVEATS = (unstable, rounding, heavy_tail, near_benchmark)
MEANINGLESS = frozenset([unstable.NAME, rounding.NAME])  # such errors stay out of rates

Advice = dict[str, str]  # by caveat


def examine(evidence: Evidence) -> list[Advice]:
    """The caveats of each coarse grid, the finest first."""
    found: list[Advice] = [{} for _ in evidence.cells]
    for caveat in CAVEATS:
        marked = np.array([not MEANINGLESS.isdisjoint(own) for own in found])
        for finding in caveat.find(evidence, marked):
            for grid in np.flatnonzero(finding.grids & (~marked | finding.despite_marks)):
                found[grid].setdefault(caveat.NAME, finding.advice)
    return found


def are_meaningless(cells: pd.Series) -> pd.Series:
    """For a column of caveats."""
    return cells.str.contains("|".join(MEANINGLESS))


def as_cell(names: Iterable[str]) -> str:
    return " ".join(sorted(set(names)))


def notes(found: Mapping[tuple[str, int, float], Advice]) -> list[str]:
    """One warning for each piece of advice. Keys are a method's name, k and p."""
    places: dict[tuple[str, str], dict[tuple[str, float], list[int]]] = defaultdict(dict)
    for (method, k, p), own in sorted(found.items(), key=lambda entry: entry[0][1]):
        for name, advice in own.items():
            places[name, advice].setdefault((method, p), []).append(k)
    orders = {p for _, _, p in found}
    return [
        f"{name}: {_where(places[name, advice], len(orders))}. {advice}"
        for name, advice in sorted(places)
    ]


def _where(grids: Mapping[tuple[str, float], list[int]], order_count: int) -> str:
    orders: dict[tuple[str, str], list[float]] = defaultdict(list)
    for (method, p), ks in grids.items():
        orders[method, listing(ks)].append(p)
    methods: dict[str, list[str]] = defaultdict(list)
    for (method, ks_text), ps in orders.items():
        for_p = f" for p = {listing(sorted(ps))}" if len(ps) < order_count else ""
        methods[f"at k = {ks_text}{for_p}"].append(method)
    return "; ".join(f"{' and '.join(names)} {place}" for place, names in methods.items())
