"""Stepping through an expression's tokens, and pointing at the one that is wrong."""

from typing import NoReturn

from levysim.errors import InputError
from levysim.model.expressions.tokens import Token, tokens_of
from levysim.model.expressions.vocabulary import SIGN_HINTS

# A message quotes this much of the text, so that it fits a terminal's line.
_QUOTED_LENGTH = 70
_QUOTED_BEFORE = 40  # of those characters, the most that precede the mistake


class ExpressionError(InputError):
    """The text is no expression. The message points at the place."""


class Cursor:
    """A place among the tokens of a text. It knows no grammar."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokens_of(text)
        self.position = 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> Token | None:
        """Step over the next token, if it is one of these."""
        if self.ahead.text.lower() not in texts:
            return None
        self.position += 1
        return self.tokens[self.position - 1]

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("a closing bracket")

    def fail(self, token: Token, reason: str) -> NoReturn:
        start = max(token.column - _QUOTED_BEFORE, 0)
        quoted = self.text[start : start + _QUOTED_LENGTH]
        shown = "".join(character if character.isprintable() else "?" for character in quoted)
        indent = " " * (token.column - start)
        raise ExpressionError(f"{reason}\n    {shown}\n    {indent}^")

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.ahead
        if token.kind == "end":
            self.fail(token, f"the expression ends where {wanted} should follow")
        if token.kind != "sign" or token.text == "(":
            before = self.tokens[self.position - 1].text
            self.fail(token, f"an operator is missing: for a product write {before}*{token.text}")
        hint = SIGN_HINTS.get(token.text, f"write {wanted}")
        self.fail(token, f"unexpected {token.text!r}: {hint}")
