"""The sentences that a report draws from the errors."""

from support import NO_JUMPS, findings_of, study

import levysim


def test_the_sup_limit_is_told_only_with_a_gaussian_term():
    results = levysim.run(study(sde={"drift": "-x", "x0": 1}, measure=NO_JUMPS))
    assert "cannot fall faster" not in findings_of(results)
