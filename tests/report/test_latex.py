"""errors.tex."""

import re
from pathlib import Path

import pytest
from support import AR

import levysim
from levysim.report import latex

pytestmark = pytest.mark.usefixtures("no_figures")


def test_the_table_has_every_error_and_escapes_names(invoke, write_config):
    methods = dict.fromkeys(("A&R_1", "50% $", "c", "d", "λ#"), AR)
    invoke("run", write_config(methods=methods, p=[1, 2], title=r"\input{x}"), "--out", "o")
    text = Path("o/errors.tex").read_text(encoding="utf-8")
    assert r"A\&R\_1 & 50\% \$" in text and r"$\lambda$\#" in text and r"\input" not in text
    errors = levysim.read_results("o").errors
    shown = sorted(map(float, re.findall(r"\$(\S+) \\pm \S+\$", text)))
    assert shown == pytest.approx(sorted(errors["error"]), abs=errors["se"].max() / 10)
    for columns, body in re.findall(r"tabular}{(r+)}(.*?)\\end", text, re.DOTALL):
        rows = body.split(r"\\")[:-1]
        assert {row.count(" & ") + 1 for row in rows} == {len(columns)}


def test_a_power_of_ten_is_typeset():
    assert latex._number(1.234e-7, 5.6e-9) == r"$(1.234 \pm 0.056) \times 10^{-7}$"


def test_the_table_is_levysims_own_file_but_a_users_is_not(invoke, write_config):
    invoke("run", write_config(), "--out", "o")
    invoke("report", "o")
    Path("o/.levysim-files").unlink()  # as in a copy that git made
    invoke("report", "o")
    Path("mine").mkdir()
    Path("mine/errors.tex").write_text("mine")
    assert "errors.tex" in invoke("run", "s.yaml", "--out", "mine", status=2)
