"""Problems that need a stop, a wall, an intensity, a date or a nested reading."""

import pytest
from support import case, with_slow

import levysim

# The slow ones are at a looser tolerance than their own. `make bench` runs them as they are.
KNOWN = {
    "decision": ({"upper": 0.880797, "time": 0.761594}, "0.5%"),
    "dividend": ({"forward": 102.051164}, None),
    "drawdown": ({"drawdown": 1.253314}, None),
    "hawkes": ({"count": 9.006738}, None),
    "reflecting-wall": ({"mean": 0.797885}, None),
    "slow-exit-time": ({"q": 4.0377}, None),
    "slow-gamma-life": ({"life": 10.25, "fail8": 0.156513}, "2%"),
    "slow-stable-exit": ({"exit": 0.752253}, "3%"),
}


@pytest.mark.parametrize(
    "name", with_slow(KNOWN, "decision", "slow-exit-time", "slow-gamma-life", "slow-stable-exit")
)
def test_it_comes_out_right(name):
    truths, tolerance = KNOWN[name]
    study = case(f"events/{name}", {"tolerance": tolerance} if tolerance else None)
    outcome = levysim.estimate(study, workers=1)
    assert outcome.converged and not outcome.warnings
    for row in outcome.estimates.itertuples():
        truth = truths[row.quantity]
        assert abs(row.value - truth) <= 3 * study.tolerance.around(truth)
