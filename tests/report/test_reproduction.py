"""What a run of the paper's study says of Table 1."""

import pandas as pd
import pytest
from support import ROOT

import levysim
from levysim.report import brief, reproduction, summary
from levysim.report.document import markdown, with_error_in_brackets


def stored(protocol="published", name="alpha15"):
    return levysim.read_results(ROOT / "results/paper" / protocol / name)


@pytest.mark.parametrize(("name", "alpha"), [("alpha05", 0.5), ("alpha10", 1), ("alpha15", 1.5)])
def test_a_run_shows_its_block_of_table_1(name, alpha):
    results = stored(name=name)
    table, agreement, verdict, *_ = brief.blocks(results)
    cells = pd.read_csv(ROOT / "results/paper/comparison.csv").query(f"alpha == {alpha}")
    shown = [float(cell.partition("(")[0]) for row in table.rows for cell in row[1:]]
    assert (abs(shown - cells["difference"]) < cells["se"] / 10).all()
    assert "Of the 40 cells" in agreement.text
    assert f"gap is {cells['score'].abs().max():.2f}" in agreement.text
    assert "DC is ahead" in verdict.text
    assert agreement in summary.report(results) and agreement in summary.in_full(results)


def test_a_disagreement_is_told():
    results = stored()
    results.differences.loc[results.differences["k"] == 9, "difference"] += 1
    assert "35 lie within" in markdown(brief.blocks(results))


@pytest.mark.parametrize(
    ("method", "key", "value", "is_printed"),
    [
        ("DC", "h", "match-variance", True),
        ("DC", "h", "match-jumps", False),
        ("DC", "h", 1e-27, False),
        ("DC", "eps", 0.2, False),
        ("AR", "eps", 0.02, False),
    ],
)
def test_other_cutoffs_are_not_compared_with_the_printed_table(method, key, value, is_printed):
    results = stored()
    results.config["methods"][method][key] = value
    assert ("printed table" in markdown(brief.blocks(results))) == is_printed
    assert len(reproduction.compared(results)) == 40 * is_printed


def test_the_coupled_protocol_is_not_compared():
    assert "Table 1" not in markdown(brief.blocks(stored("coupled")))


def test_brackets_hold_the_error_of_the_last_digits():
    assert with_error_in_brackets(0.02484, 0.00171) == "0.0248(17)"
    assert with_error_in_brackets(0.0917, 0.00999) == "0.0917(100)"
    assert with_error_in_brackets(12.3, 1.5) == "12.3 ± 1.5"
