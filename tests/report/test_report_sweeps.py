"""What a report says of a sweep."""

import re

import pytest
from support import AR, OMIT, case, study

import levysim
from levysim.report import sweeps as report


def test_no_cutoff_is_called_best_by_an_error_that_leaves_the_cutting_out():
    def sentences(**changes):
        swept = levysim.run(
            study(methods={"AR": AR | OMIT}, paths=500, **changes),
            sweep={"methods.AR.eps": [0.05, 0.9]},
        )
        return str(report.in_full(swept))

    assert "No value is called best" in sentences()
    assert "best point for AR is methods.AR.eps = 0.05" in sentences(reference="shared")


@pytest.mark.slow
def test_a_heavy_tail_of_a_far_larger_error_makes_no_tie():
    swept = levysim.run(case("verdicts/sweep-false-tie"))
    at_the_finest = swept.errors.query("method == 'DC' and k == 8")
    assert "heavy-tail" in set(at_the_finest["caveat"])
    sentence = re.search(r"best point for DC.*?point\.", str(report.in_full(swept)))[0]
    assert "AR.eps = 0.01, methods.DC.eps = 0.5" in sentence
    assert "costs differ" in sentence and "clear of every other" in sentence


def test_a_sweep_says_when_its_costs_differ():
    def sentences(sweep):
        swept = levysim.run(study(methods={"AR": AR}, coarse=[3], reference="shared"), sweep=sweep)
        return str(report.in_full(swept))

    assert "costs differ" not in sentences({"sde.x0": [0, 1]})
    # Beside the 8 steps, a path has 2 (eps^-1.5 - 1) / 1.5 large jumps.
    expected = "its path takes 173 steps and large jumps, in a range of 17 to 173"
    assert expected in sentences({"methods.AR.eps": [0.25, 0.04]})
