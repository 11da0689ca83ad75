"""Families, own tolerances and derivatives, in print and in figures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import levysim
from levysim.report import summary, sweeps
from levysim.report.document import markdown

pytestmark = pytest.mark.usefixtures("no_figures")

RAMP = {"drift": "r", "parameters": {"r": 1}}  # so that x = t, on any grid
STRIP = {"value": "at(u, x) + K", "for": {"u": [0.5, 1], "K": [30, 10, 20]}}
MANY = {"many": {"value": "x + m", "for": {"m": {"from": 1, "to": 256, "count": 256}}}}
SHORT = 45  # lines


def test_two_names_are_rows_and_columns_and_curves():
    outcome = levysim.estimate({"sde": RAMP, "quantities": {"q": STRIP}}, 0.1)
    table, _ = summary.of_estimates(outcome)
    assert table.header == ["K", "u = 0.5", "u = 1"]
    assert [cell.split()[0] for cell in table.rows[1]] == ["10", "10.5", "11"]

    panel, _ = levysim.plot(outcome).axes
    assert [text.get_text() for text in panel.get_legend().get_texts()] == ["u = 0.5", "u = 1"]
    np.testing.assert_allclose(panel.lines[1].get_data(), [[10, 20, 30], [11, 21, 31]])


def test_a_short_table_tells_of_a_hidden_member_that_has_not_converged():
    family = {"q": {"value": "x + m", "for": {"m": {"from": 1, "to": 30, "count": 30}}}}
    outcome = levysim.estimate({"sde": RAMP, "quantities": family}, 0.1)
    outcome.estimates.loc[1, ["converged", "caveat"]] = False, "limit"
    printed = markdown(summary.of_estimates(outcome))
    assert "11 of 30 members" in printed and "29 of the 30 estimates of q have" in printed
    assert "no: limit" not in printed and "no: limit" in markdown(summary.estimate_report(outcome))


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["run"], ["simulate"], ["estimate"], ["estimate", "--sweep", "sde.x0=0,1"]], ids=str
)
def test_256_quantities_print_briefly_in_every_command(invoke, command):
    model = {"sde": RAMP, "quantities": MANY, "tolerance": 0.1, "quantiles": 0.5}
    Path("s.yaml").write_text(yaml.safe_dump(model | {"grids": {"benchmark": 3, "coarse": [1]}}))
    output = invoke(command[0], "s.yaml", *command[1:], "--out", "o")
    assert len(output.splitlines()) < SHORT and len(output) < 80 * SHORT
    assert "256" in output and "Drawing failed" not in output
    if command != ["simulate"]:
        assert len(levysim.plot(levysim.read_results("o")).axes) <= 2


def test_a_simulation_has_a_column_for_each_name_and_draws_the_family(tmp_path):
    model = {"sde": RAMP, "quantities": {"q": STRIP}, "grids": {"benchmark": 2}, "quantiles": 0.5}
    simulated = levysim.simulate(model, out=tmp_path)
    means, medians = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("means", "quantiles"))
    assert (means["mean"] == means["u"] + means["K"]).all() and len(means) == 6
    assert medians["quantile"][1:].equals((medians["u"] + medians["K"])[1:])
    assert levysim.plot(simulated).axes[0].lines[0].get_ydata().tolist() == [10.5, 20.5, 30.5]


def test_a_name_under_for_may_be_a_heading_of_another_table(tmp_path):
    family = {"value": "x + ahead + p", "for": {"ahead": [1, 2], "p": [0.5]}}
    outcome = levysim.estimate({"sde": RAMP, "quantities": {"q": family}}, 0.1, out=tmp_path)
    assert levysim.read_results(tmp_path) == outcome


def test_own_tolerances_are_shown_needed_and_kept(invoke):
    quantities = {"a": {"value": "x", "tolerance": "1%"}, "b": "x^2"}
    Path("s.yaml").write_text(yaml.safe_dump({"sde": RAMP, "quantities": quantities}))
    assert "give a tolerance for b" in invoke("estimate", "s.yaml", status=2)
    output = invoke("estimate", "s.yaml", "--tolerance", 0.25)
    ends = [line.split()[-1] for line in output.splitlines() if line.startswith(("a ", "b "))]
    assert ends == ["1%", "0.25"]
    looser = "--set", "quantities.a.tolerance=2%"
    assert "tolerance of 1%. A copy" in invoke("estimate", "s.yaml", "--tolerance", 0.25, *looser)


def test_a_derivative_is_shown_as_one_and_left_out_of_other_commands():
    quantities = {"slope": {"value": "x^2", "derivative": "r"}, "mean": "x"}
    model = {"sde": RAMP, "quantities": quantities, "grids": {"benchmark": 3, "coarse": [1]}}
    outcome = levysim.estimate(model, 0.1)
    assert summary.of_estimates(outcome)[0].rows[0][0] == "slope (d/dr)"
    assert levysim.plot(outcome).axes[0].get_title() == "slope (d/dr)"
    with pytest.warns(levysim.LevysimWarning, match="slope"):
        assert list(levysim.simulate(model).means["quantity"]) == ["mean"]
    with pytest.warns(levysim.LevysimWarning, match="slope"):
        swept = levysim.run(model, sweep={"sde.x0": [0, 1]})
    assert set(swept.weak_errors["quantity"]) == {"mean"}


def test_a_sweep_says_that_it_is_not_for_differencing():
    model = {"sde": RAMP, "quantities": {"q": "x"}}
    swept = levysim.estimate(model, 0.1, sweep={"sde.parameters.r": [1, 2]})
    for shown in (sweeps.report(swept), sweeps.in_brief(swept)):
        assert "not for differencing" in markdown(shown) and "derivative" in markdown(shown)
