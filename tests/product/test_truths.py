"""A short run of `make truths`, and a check of its known answers."""

import ast

import numpy as np
import problems
import pytest
import truths
from problems import laws
from support import ROOT, SEED

PER_FAMILY = 6


@pytest.mark.parametrize("family", range(len(problems.FAMILIES)), ids=list(problems.FAMILIES))
def test_random_ordinary_problems_come_out_right(family):
    numbers = range(family, PER_FAMILY * len(problems.FAMILIES), len(problems.FAMILIES))
    trials = [truths.attempt(SEED, number) for number in numbers]
    assert [truths.describe(trial) for trial in trials if trial.verdict != truths.RIGHT] == []


def test_a_wrong_answer_and_a_refusal_are_told(monkeypatch):
    config = {"sde": {"diffusion": 1}, "quantities": {"q": "x"}, "tolerance": 0.1}

    def trial(truth, **changes):
        asked = problems.Problem("linear", config | changes, truth, 0.1)
        monkeypatch.setattr(truths, "problem", lambda *_: asked)
        return truths.attempt(0, 0)

    right, wrong, refused = trial(0), trial(0.6), trial(0, tolerance="0.01%")
    assert [outcome.verdict for outcome in (right, wrong, refused)] == ["right", "wrong", "refused"]
    assert truths.holds([right] * 99 + [refused])
    assert not truths.holds([right] * 98 + [refused] * 2)
    assert not truths.holds([right] * 999 + [wrong])
    assert not truths.holds([right._replace(gap=1.1)])


def test_the_fourier_law_gives_a_published_price():
    """The call under NIG in benchmarks/validation.yaml."""

    def cumulant(w):
        return 0.5 * (np.sqrt(15**2 - 5**2) - np.sqrt(15**2 - (w - 5) ** 2))

    law = laws.from_exponent(lambda u: cumulant(1j * u) + 1j * u * (0.04 - cumulant(1)), -6, 6)
    call = law.answer("", lambda r: np.exp(-0.05) * np.maximum(100 * np.exp(r) - 100, 0))
    assert call.mean == pytest.approx(9.630007, abs=1e-5)


def test_the_known_answers_owe_nothing_to_levysim():
    for path in (ROOT / "benchmarks/problems").glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports = [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
        assert imports and not any("levysim" in line for line in imports)
