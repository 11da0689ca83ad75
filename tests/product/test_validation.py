"""Estimates against the known values of `make validate`."""

import numpy as np
import pandas as pd
import pytest
import validation
from support import ROOT, slow

import levysim


@pytest.mark.parametrize("row", [11, *map(slow, [2, 3, 6, 10, 13])])
def test_known_values(row):
    found = validation.recomputed(validation.ROWS[row - 1], {"tolerance": "1%"})
    assert found["agrees"] and np.hypot(found["se"], found["bias"]) <= 1.02 * found["tolerance"]


@pytest.mark.slow
def test_the_finest_level_has_about_a_jump_for_each_date():
    """With 18 jumps for these 252 dates, the corrections are near 0 and the bias is 2%."""
    outcome = levysim.estimate(validation.study_of(validation.ROWS[6], {"tolerance": "10%"}))
    assert outcome.levels["expected_jumps"].max() > 252


def test_the_stored_report_has_every_row_of_the_validation():
    table = pd.read_csv(ROOT / "results/validation/validation.csv")
    assert table["known"].tolist() == [row["value"] for row in validation.ROWS]
    asked = [validation.study_of(row).tolerance.around(row["value"]) for row in validation.ROWS]
    np.testing.assert_allclose(table["tolerance"], asked)
    of_one_state = table[:13]
    allowed = np.where(of_one_state.index == 8, 0.00501, 0.00201)
    assert (of_one_state["tolerance"] <= allowed * of_one_state["known"]).all()
    assert table["agrees"].all() and (table["gap_in_tolerances"].abs() < validation.ALLOWED).all()
