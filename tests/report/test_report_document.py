"""Numbers, tables and commands as a report prints them."""

import shlex

import mslex
import numpy as np
import pytest

from levysim import files
from levysim.report.document import pivot_table, with_error, with_settings


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [
        (0.123456, 0.00123, "0.1235 ± 0.0012"),
        (-1332.1, 0.115, "-1332.10 ± 0.12"),
        (1.234e-7, 5.6e-9, "(1.234 ± 0.056)e-7"),
        (2.5e9, 3e8, "(2.50 ± 0.30)e9"),
        (0.0, 0.0, "0 ± 0"),
        (0.5, np.nan, "0.5 ± ?"),
        (np.nan, np.nan, "undefined"),
    ],
)
def test_numbers_are_printed_with_their_uncertainty(value, se, text):
    assert with_error(value, se) == text


@pytest.mark.parametrize("shell", [shlex, mslex])
@pytest.mark.parametrize(
    ("earlier", "key", "is_replaced"),
    [
        ("grids.coarse=[1, 2]", "grids.coarse", True),
        ("grids.coarse = 3", "grids.coarse", True),
        ("reference.eps=0.1", "reference", True),
        ("methods.Ann's.eps=0.1", "methods.Ann's.eps", True),
        ("grids={benchmark: 9}", "grids.benchmark", False),
        ("protocol=coupled", "p", False),
        ('title="a" --set p=2', "p", False),
    ],
)
def test_only_what_the_new_setting_overwrites_goes(monkeypatch, shell, earlier, key, is_replaced):
    monkeypatch.setattr(files, "join", shell.join)
    monkeypatch.setattr(files, "split", shell.split)
    arguments = shell.join(["my study.yaml", "--set", earlier, "--set", "sde.x0=1"])
    kept = [] if is_replaced else ["--set", earlier]
    expected = ["my study.yaml", *kept, "--set", "sde.x0=1", "--set", f"{key}=4"]
    assert with_settings(arguments, {key: "4"}) == shell.join(expected)


def test_a_pivot_table_keeps_the_order_of_its_cells_and_leaves_missing_ones_blank():
    cells = [(["b"], "y", "1"), (["a"], "x", "2"), (["b"], "x", "3")]
    table = pivot_table("", ["name"], cells)
    assert (table.header, table.rows) == (["name", "y", "x"], [["b", "1", "3"], ["a", "", "2"]])
