"""A short run of `make truths`, and a check of its known answers."""

import ast
import signal
import time
from functools import partial

import numpy as np
import problems
import pytest
import truths
from problems import laws
from support import ROOT, SEED

PER_FAMILY = 3
TEXTBOOK = list(problems.TEXTBOOK_FAMILIES)


@pytest.mark.slow
@pytest.mark.parametrize("family", range(len(TEXTBOOK)), ids=TEXTBOOK)
def test_random_ordinary_problems_come_out_right(family):
    numbers = range(family, PER_FAMILY * len(TEXTBOOK), len(TEXTBOOK))
    trials = [truths.attempt(n, problems.problem(SEED, n, is_textbook=True)) for n in numbers]
    assert [truths.describe(trial) for trial in trials if trial.verdict != truths.RIGHT] == []


def test_a_wrong_answer_and_a_refusal_are_told():
    config = {"sde": {"diffusion": 1}, "quantities": {"q": "x"}, "tolerance": 0.1}

    def trial(truth, **changes):
        return truths.attempt(0, problems.Problem("linear", config | changes, truth, 0.1))

    right, wrong, refused = trial(0), trial(0.6), trial(0, tolerance="0.01%")
    assert [outcome.verdict for outcome in (right, wrong, refused)] == ["right", "wrong", "refused"]
    assert truths.holds([right] * 99 + [refused])
    assert not truths.holds([right] * 98 + [refused] * 2)
    assert not truths.holds([right] * 999 + [wrong])
    assert not truths.holds([right._replace(gap=1.1)])


def test_simulate_is_judged_by_its_standard_error_and_the_allowed_bias():
    config = {"sde": {"diffusion": 1}, "quantities": {"q": "x"}}
    config["monte_carlo"] = {"paths": 400, "seed": SEED}

    def verdict(truth, bias):
        asked = problems.Problem("linear", config, truth, bias, (problems.SIMULATE,))
        return truths.attempt(0, asked).verdict

    assert [verdict(0, 0), verdict(0.5, 0), verdict(0.5, 0.25)] == ["right", "wrong", "right"]


def test_a_crash_is_a_wrong_answer(monkeypatch):
    monkeypatch.setattr(truths, "estimated", lambda _: 1 / 0)
    trial = truths.attempt(0, problems.problem(SEED, 0, is_textbook=True))
    assert trial.verdict == "wrong" and "ZeroDivisionError" in truths.describe(trial)


def test_an_endless_attempt_is_cut_off(monkeypatch):
    def endless(_):
        while True:
            pass

    monkeypatch.setattr(truths, "estimated", endless)
    monkeypatch.setattr(truths, "ALLOWED_SECONDS", 0)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    trial = truths.timed_attempt(partial(problems.problem, SEED, is_textbook=True), 0)
    signal.signal(signal.SIGINT, before)
    assert trial.verdict == "slow"


def test_a_process_that_hangs_is_replaced(monkeypatch):
    monkeypatch.setattr(truths, "_HUNG_SECONDS", 0.1)
    hang = partial(time.sleep, 3600)
    trials = truths.run_trials(partial(problems.problem, SEED), [0, 1], 1, hang)
    assert [(trial.number, trial.verdict) for trial in trials] == [(0, "slow"), (1, "slow")]


def test_the_summary_counts_a_problem_under_each_transformation():
    asked = problems.Problem("reset", {}, 0, 1, ("longer T", "other units"))
    trials = [
        truths.Trial(0, asked, "wrong", 1, gap=7),
        truths.Trial(1, asked._replace(transformations=()), "right", 2, gap=1, is_covered=True),
    ]
    rows = {line[:20].strip(): line[20:].split() for line in truths.summary(trials).splitlines()}
    assert rows["reset"] == rows["all"] == ["2", "1", "0", "0", "5.00", "7.0", "50.0%", "1.50"]
    assert rows["longer T"][:2] == rows["other units"][:2] == ["1", "1"]
    assert rows["untransformed"][:2] == ["1", "0"]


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
