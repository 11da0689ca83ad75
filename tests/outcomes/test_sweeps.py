"""The best point of a sweep."""

import numpy as np
import pandas as pd
import pytest
from support import study

import levysim
from levysim.outcomes.sweeps import extreme_estimate, headline_rows, least_error
from levysim.report.answer import Standings


@pytest.mark.slow
def test_the_shipped_sweep_finds_the_eps_of_least_omitted_variance():
    changes = {"monte_carlo.loops": 10, "grids": {"benchmark": 5, "coarse": [3]}}
    swept = levysim.run(levysim.example("best-eps", changes))
    ranking = least_error(headline_rows(swept, "errors").query("method == 'DC'"))
    plausible = {swept.labels[point][0] for point in (ranking.best["point"], *ranking.ties)}
    assert "0.3" in plausible and not plausible & {"0.05", "0.6"}


def test_which_points_can_be_told_from_the_best():
    rows = pd.DataFrame(
        {
            "point": range(6),
            "error": [1.05, 1.0, 1.04, 2.0, 0.1, np.nan],
            "se": 0.01,
            "caveat": ["", "", "", "heavy-tail", "unstable", ""],
        }
    )
    best, ties, left_out = least_error(rows)
    assert (best["point"], ties, left_out) == (1, [2], [4, 5])
    assert least_error(rows.assign(caveat=["", "heavy-tail", "", "", "unstable", ""])).ties == [
        0,
        2,
        3,
    ]
    rows = rows[:4].assign(value=rows["error"], bias=[0, 0, 0, 0.0], converged=rows["error"] < 2)
    best, ties, left_out = extreme_estimate(rows, 1)
    assert (best["point"], ties, left_out) == (0, [2], [3])


def test_a_sweep_speaks_of_the_order_that_its_points_do():
    """These two are equally near to 2, but for rounding."""
    swept = levysim.run(study(p=[1.7, 2.3]), sweep={"sde.x0": [0]})
    assert set(headline_rows(swept, "errors")["p"]) == {Standings(swept.points[0]).p}
