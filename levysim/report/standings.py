"""How the methods stand on the finest coarse grid, for the p that a run's answer speaks of."""

import math
from typing import Any, NamedTuple

from levysim.analysis.results import Results
from levysim.analysis.strong import headline, limits

NOT_STORED = "not-stored"  # in place of a cause, for results from before it was looked for
_NOT_COMPARED = "these results were stored without that comparison"
_NO_CAVEATS = "these results were stored without caveats"


class Comparison(NamedTuple):
    """The best method against another."""

    other: str
    ratio: float  # the best's error over the other's
    ratio_se: float
    no_verdict_because: str  # empty if the best is ahead


class Standings:
    def __init__(self, results: Results) -> None:
        self.results = results
        self.p = headline.order(results.config["p"])
        self.k = max(results.config["grids"]["coarse"])
        errors = results.errors
        rows = errors[(errors["p"] == self.p) & (errors["k"] == self.k)].itertuples()
        ranked = sorted(rows, key=lambda row: headline.rank(row.error, row.caveat))
        self.errors: dict[str, Any] = {row.method: row for row in ranked}  # the best first
        self.best, *others = self.errors
        self._stored = results.record.get(headline.KEY, {})
        self.comparisons = [self._comparison(other) for other in others]
        self.undecided = [pair for pair in self.comparisons if pair.no_verdict_because]
        self.beaten = [pair for pair in self.comparisons if not pair.no_verdict_because]

    @property
    def winner(self) -> str:
        """The method that is ahead of all others, if any."""
        return self.best if self.beaten and not self.undecided else ""

    def jumps(self, method: str) -> float:
        """Large ones, expected on a path."""
        cost = self.results.cost
        rows = cost[(cost["method"] == method) & (cost["k"] == self.k)]
        return float(rows["expected_jumps"].iloc[0])

    @property
    def limit(self) -> limits.Limit:
        """Of the best method's error."""
        if not self._stored:
            return limits.Limit(NOT_STORED)
        stored = self._stored["limit"]
        return limits.Limit(stored["cause"], *_numbers(stored, "step_error", "step_error_se"))

    @property
    def changes(self) -> dict[str, str]:
        """Settings that would lower it, by key."""
        return dict(self._stored["limit"]["changes"]) if self._stored else {}

    def _comparison(self, other: str) -> Comparison:
        stored = self._stored.get("comparisons", {}).get(other)
        if stored is None:
            return self._from_the_table(other)
        ratio, se = _numbers(stored, "ratio", "ratio_se")
        why = stored["no_verdict_because"]
        if stored["ahead"] == other:  # the best is so only because this one means nothing
            why = "an error means nothing"
        return Comparison(other, ratio, se, why)

    def _from_the_table(self, other: str) -> Comparison:
        table = self.results.differences
        for row in table[(table["p"] == self.p) & (table["k"] == self.k)].itertuples():
            if {row.method, row.versus} == {self.best, other}:
                ratio, se = row.ratio, row.ratio_se
                if row.method == other:
                    ratio, se = (1 / ratio, se / ratio**2) if ratio else (math.nan, math.nan)
                if row.ahead == self.best:
                    return Comparison(other, ratio, se, "")
                return Comparison(other, ratio, se, row.no_verdict_because or _NO_CAVEATS)
        return Comparison(other, math.nan, math.nan, _NOT_COMPARED)


def _numbers(stored: dict[str, Any], value: str, se: str) -> tuple[float, float]:
    """run.json has null for NaN."""
    return _number(stored[value]), _number(stored[se])


def _number(stored: float | None) -> float:
    return math.nan if stored is None else stored
