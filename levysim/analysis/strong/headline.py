"""What the answer of a run rests on, beyond its tables. It is kept in run.json.

All is for one p and the finest coarse grid. The tables compare only the first method with the
others, so here the best one is, whichever that is.
"""

import math
from collections.abc import Sequence
from typing import Any

from levysim.analysis.strong import caveats, limits, remedies
from levysim.analysis.strong.caveats import unstable
from levysim.analysis.strong.errors import StrongErrors
from levysim.analysis.strong.verdicts import Judged, verdict

KEY = "headline"  # in run.json
_STEADY_ORDER = 2  # the p that sentences prefer: a higher one rests on fewer paths


def order(orders: Sequence[float]) -> float:
    return min(orders, key=lambda p: abs(p - _STEADY_ORDER))


def rank(error: float, caveat: str) -> tuple[bool, float]:
    """The least is the best method's. An unstable grid's error may be small by accident."""
    if math.isnan(error):
        return True, math.inf
    return unstable.NAME in caveat, error


def record(strong: StrongErrors) -> dict[str, Any]:
    p = order(strong.study.p)
    judged = {name: strong.judged[method, p] for method, name in enumerate(strong.names)}

    def rank_of(name: str) -> tuple[bool, float]:
        return rank(judged[name].evidence.values[0], caveats.as_cell(judged[name].caveats[0]))

    best = min(judged, key=rank_of)
    others = [name for name in judged if name != best]
    return {
        "comparisons": {name: _comparison(judged[best], judged[name]) for name in others},
        "limit": {"method": best, **_limit(judged[best])},
    }


def _comparison(best: Judged, other: Judged) -> dict[str, Any]:
    ratio, se = best.evidence.norms.ratio(best.evidence.cells[0], other.evidence.cells[0])
    return {"ratio": _number(ratio), "ratio_se": _number(se), **verdict(best, other, 0)._asdict()}


def _limit(judged: Judged) -> dict[str, Any]:
    found = limits.limit(judged)
    return {
        "cause": found.cause,
        "step_error": _number(found.step_error),
        "step_error_se": _number(found.step_error_se),
        "changes": remedies.changes(judged.evidence.plan, found.cause),
    }


def _number(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
