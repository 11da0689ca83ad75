"""What `run` prints without --verbose."""

import re
import textwrap
from pathlib import Path

import pytest
from support import AR, OMIT, ROOT, truncated

import levysim
from levysim.figures import expectations
from levysim.messages import Code, Diagnostic, shortened
from levysim.report import brief, reproduction
from levysim.report.document import Paragraph
from levysim.terminal import show

pytestmark = pytest.mark.usefixtures("no_figures")

SCREEN = 32  # lines of 80 characters
STORED = sorted(path.parent for path in ROOT.glob("results/paper/**/errors.csv"))


def height(output):
    lines = [line for line in output.splitlines() if not re.match(r"\d+% |Compiling", line)]
    return sum(len(textwrap.wrap(line, 80)) or 1 for line in lines)


def test_the_best_of_three_is_compared_with_the_second_best(invoke, write_config):
    """At T the error of each is the deviation of its omitted jumps, which goes like sqrt(eps)."""
    methods = {
        name: AR | OMIT | {"eps": eps} for name, eps in zip("ABC", (0.9, 0.1, 0.2), strict=True)
    }
    additive = {"sde": {}, "measure": truncated(1), "error": "terminal"}
    output = invoke("run", write_config(methods=methods, paths=1000, **additive))
    lead = re.search(
        r"B is ahead of all others.*: its error is \((\S+) ± (\S+)\)% below that of C", output
    )
    assert abs(float(lead[1]) - 100 * (1 - 0.5**0.5)) < 4 * float(lead[2])
    assert "18 large jumps a path against 8" in output and "The cutting limits" in output

    paragraphs = Path("results/s/report.md").read_text(encoding="utf-8").split("\n\n")
    assert "B is ahead" in paragraphs[1] and paragraphs[1] in output
    assert paragraphs[1] in invoke("report", "results/s")
    assert "A minus B" not in output and "A minus B" in invoke("report", "results/s", "--verbose")


def test_a_crowded_study_fits_a_screen_with_every_kind_of_warning(invoke, write_config):
    methods = {f"method {i}": AR | {"eps": 0.1 + i / 100} for i in range(8)}
    quantities = {f"q{i}": f"x^{i}" for i in range(1, 5)}
    write_config(methods=methods, quantities=quantities, p=[1, 2, 4, 8])
    output = invoke("run", "s.yaml")
    assert height(output) <= SCREEN and "of 64 rows" in output
    assert "no verdict" in output and "is ahead" not in output and "reference=shared" in output
    warnings = levysim.read_results("results/s").warnings
    assert height("\n".join(warnings)) > SCREEN / 2
    for warning in warnings:
        assert f"Warning: {warning.split()[0]}" in output


@pytest.mark.slow
def test_a_long_sweep_fits_a_screen(invoke, write_config):
    path = write_config(methods={"AR": AR}, coarse=[3], sde={"drift": "-x"})
    output = invoke("run", path, "--sweep", f"monte_carlo.seed={','.join(map(str, range(18)))}")
    assert height(output) <= SCREEN and "of 18 points" in output
    assert "What limits the error is not known" in output
    best = re.search(r"best point for AR is monte_carlo.seed = (\d+)", output)[1]
    assert re.search(rf"^{best} ", output, re.MULTILINE)
    assert "What limits" in Path("results/s/report.md").read_text(encoding="utf-8").split("\n\n")[1]


def test_the_papers_studies_fit_a_screen(capsys):
    assert STORED
    for folder in STORED:
        shown = brief.blocks(results := levysim.read_results(folder))
        of_table_1 = reproduction.blocks(results)  # it is printed whole, above the screen's worth
        show([block for block in shown if block not in of_table_1])
        assert height(capsys.readouterr().out) <= SCREEN - 5, folder


@pytest.mark.parametrize(("text", "is_cramped"), [("Short.", False), ("Long. " * 400, True)])
def test_no_kind_of_warning_is_dropped_for_lack_of_room(text, is_cramped):
    found = [
        *(Diagnostic.of(Code.NO_LARGE_JUMPS, method=name) for name in "AB"),
        Diagnostic(Code.UNSTABLE_GRID).at(method="A", k=2),
        Diagnostic(Code.ONE_PATH),
    ]
    in_full = list(map(str, found))
    _, warnings, *note = brief.on_one_screen(lambda _: [Paragraph(text)], in_full, found)
    assert bool(note) == is_cramped
    assert warnings.items == ([shortest for _, shortest in shortened(found)] if note else in_full)


def test_a_folder_of_an_earlier_release_shows_all_its_notes():
    results = levysim.read_results(STORED[0])
    results.record.pop("diagnostics", None)
    results.record["notes"] = notes = [f"Warning number {i}. Mind it." for i in range(40)]
    assert brief.blocks(results)[-1].items == notes


def test_a_weak_rate_that_noise_hides_is_called_so_in_the_table_and_the_figure(
    invoke, write_config
):
    """The omitted jumps are symmetric, so the weak error of x is 0."""
    additive = {"sde": {}, "measure": truncated(1), "reference": "shared"}
    config = write_config(methods={"A": AR | OMIT}, quantities={"mean": "x"}, **additive)
    assert "lost in noise" in invoke("run", config)
    (panel,) = expectations.weak(levysim.read_results("results/s")).axes
    assert panel.get_legend().get_texts()[0].get_text() == "A: rate lost in noise"
