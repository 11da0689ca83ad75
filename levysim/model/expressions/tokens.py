"""Cutting an expression's text into numbers, names and signs."""

import re
from typing import NamedTuple

MINUS_SIGNS = str.maketrans(dict.fromkeys("−–‐‑‒﹣－", "-"))
_TYPESET = MINUS_SIGNS | str.maketrans(
    dict.fromkeys("×·⋅∗", "*") | {"²": "^2", "³": "^3", "≤": "<=", "≥": ">="}
)
NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<sign>\*\*|<=|>=|\S)")


class Token(NamedTuple):
    kind: str  # "number", "name", "sign" or "end"
    text: str
    column: int


def tidied(text: str) -> str:
    """With plain signs and single spaces."""
    return " ".join(text.translate(_TYPESET).split())


def tokens_of(text: str) -> list[Token]:
    found = [
        Token(match.lastgroup or "", match[0], match.start()) for match in _TOKEN.finditer(text)
    ]
    return [*found, Token("end", "", len(text))]


def names_in(text: str) -> set[str]:
    return {token.text for token in tokens_of(tidied(text)) if token.kind == "name"}


def is_a_percentage(text: str, before: Token, sign: Token, after: Token) -> bool:
    """Whether this % is meant as in 5% - x, which is no remainder of 5 after division by -x."""
    if before.kind != "number":
        return False
    starts_a_value = after.kind in ("number", "name") or after.text == "("
    is_attached = text[sign.column - 1] != " "
    if is_attached:
        return not (starts_a_value and after.column == sign.column + 1)
    is_signed = after.text in ("+", "-") and not text.startswith(" ", after.column + 1)
    return not (starts_a_value or is_signed)
