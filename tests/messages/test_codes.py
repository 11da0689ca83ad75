"""Every code has a wording that formats, and a check that uses it."""

import ast
import re
from string import Formatter

import pytest
from support import ROOT

from levysim.messages import Code, Diagnostic

SOURCES = [path.read_text(encoding="utf-8") for path in (ROOT / "levysim").rglob("*.py")]


def fields_of(code):
    wording = code.value
    parsed = Formatter().parse(wording.heading + wording.cause + wording.remedy)
    return {name for _, name, _, _ in parsed if name} - {"where"}


@pytest.mark.parametrize("code", [code for code in Code if code is not Code.NOTE], ids=str)
def test_a_wording_is_whole_sentences(code):
    text = str(Diagnostic.of(code, **dict.fromkeys(fields_of(code), 1)).at(method="M", k=3))
    assert text.endswith(".") and "  " not in text and ".." not in text.replace("...", "")
    assert text.startswith(f"{code.label}: ") or not code.label


def test_a_check_gives_the_facts_that_its_wording_needs():
    """This sees the calls that name their code and all their facts, which are most."""
    calls = [
        node
        for source in SOURCES
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Diagnostic", "Diagnostic.of")
    ]
    assert calls
    for call in calls:
        code, facts = ast.unparse(call.args[0]), {keyword.arg for keyword in call.keywords}
        if re.fullmatch(r"Code\.\w+", code) and None not in facts:
            assert facts == fields_of(Code[code.removeprefix("Code.")]), code


def test_no_code_is_unused():
    used = set(re.findall(r"\bCode\.(\w+)", "".join(SOURCES)))
    assert set(Code.__members__) <= used
