"""How reports describe the cuttings and the nodes that are not the paper's."""

import pytest
from support import AR, OMIT, study, truncated

import levysim
from levysim.report import answer, checking, summary
from levysim.report.document import markdown

ADDITIVE = {"sde": {}, "measure": truncated(0.8), "error": "terminal", "reference": "shared"}


@pytest.mark.parametrize(
    ("method", "advice"),
    [
        ({"cutting": "custom", "cutoff": "0.2 * (1 + t)"}, "use a smaller cutoff."),
        ({"cutting": "custom", "cutoff": "(1 + t) / n"}, "finer grids, which the cutoff follows:"),
        ({"cutting": "fixed", "eps": "1 / n"}, "finer grids, which the cutoff follows:"),
    ],
)
def test_the_advice_fits_the_cutting(method, advice):
    tested = study(methods={"M": method | OMIT}, coarse=[2], paths=500, p=1, **ADDITIVE)
    assert answer.blocks(levysim.run(tested, workers=1))[0].text.endswith(advice)


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        ({"cutting": "custom", "cutoff": "0.01 * (1 + t)"}, "custom cutoff 0.01 * (1 + t), and"),
        ({"cutting": "weighted", "eps": 0.01}, "the weighted cutting with eps 0.01,"),
    ],
)
def test_a_reference_is_called_by_its_own_cutting(reference, words):
    text = markdown(checking.blocks(study(methods={"AR": AR}, reference=reference).plan))
    assert words in text and "fixed cutoff" not in text
    assert ("not the paper's" in text) == (reference["cutting"] == "weighted")


def test_a_custom_cutoff_without_eps_shows_none():
    cost = levysim.check(study(methods={"M": {"cutting": "custom", "cutoff": "0.1 + t"}}))
    assert cost["eps"].isna().all()


def test_regular_nodes_get_no_rate_from_the_theorem():
    method = {"cutting": "dynamic", "eps": 0.1, "h": "theory", "nodes": "regular"}
    text = markdown(summary.in_full(levysim.run(study(methods={"M": method}), workers=1)))
    assert "gives no rate for M" in text and "With regular nodes (M)" in text
