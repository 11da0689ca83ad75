"""Text to expression trees, against a whitelist. Nothing here evaluates text as Python."""

import difflib
import math
import re
from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple, NoReturn

from levysim.errors import InputError
from levysim.model.expression import ONE, Expression, apply

MAX_LENGTH = 2000
MAX_DEPTH = 100

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCAL = dict(zip(("csc", "sec", "cot", "csch", "sech", "coth"), _CIRCULAR, strict=True))
_UFUNCS = {
    **{name: name for name in ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sign")},
    **{name: name for name in _CIRCULAR},
    **{prefix + name: "arc" + name for name in _CIRCULAR for prefix in ("a", "arc")},
    **{"abs": "absolute", "ln": "log", "min": "minimum", "max": "maximum"},
}
_INVERSE_RECIPROCAL = {
    prefix + name: "arc" + of for name, of in _RECIPROCAL.items() for prefix in ("a", "arc")
}
FUNCTIONS = frozenset([*_UFUNCS, *_RECIPROCAL, *_INVERSE_RECIPROCAL])

MINUS_SIGNS = str.maketrans(dict.fromkeys("−–‐‑‒﹣－", "-"))
_TYPESET = MINUS_SIGNS | str.maketrans(dict.fromkeys("×·⋅∗", "*") | {"²": "^2", "³": "^3"})
NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<sign>\*\*|\S)")
_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_HINTS = {
    "|": "write abs(...) for an absolute value",
    ",": "write decimals with a point, as 1.5",
    ")": "it closes no bracket",
}


class ExpressionError(InputError):
    """The text is no expression. The message points at the place."""


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse(
    text: str, variables: tuple[str, ...], parameters: Mapping[str, float] | None = None
) -> Expression:
    """The tree of `text`, with `parameters` replaced by their values."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression is longer than the limit of {MAX_LENGTH} characters")
    return _Parser(" ".join(text.translate(_TYPESET).split()), variables, parameters or {}).whole()


class _Parser:
    """Recursive descent. A power binds tighter than a sign and groups to the right."""

    def __init__(
        self, text: str, variables: tuple[str, ...], parameters: Mapping[str, float]
    ) -> None:
        self.text = text
        self.names = {
            **{name: Expression(value) for name, value in CONSTANTS.items()},
            **{name: Expression(name) for name in variables},
            **{name: Expression(value) for name, value in parameters.items()},
        }
        self.variables = variables
        self.tokens = [_Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.nesting = 0

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> _Token | None:
        if self.ahead.text not in texts:
            return None
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, token: _Token, reason: str) -> NoReturn:
        start = max(token.column - 40, 0)
        shown = "".join(c if c.isprintable() else "?" for c in self.text[start : start + 70])
        raise ExpressionError(f"{reason}\n    {shown}\n    {' ' * (token.column - start)}^")

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.ahead
        if token.kind == "end":
            self.fail(token, f"the expression ends where {wanted} should follow")
        if token.kind != "sign" or token.text == "(":
            before = self.tokens[self.position - 1].text
            self.fail(token, f"an operator is missing: for a product write {before}*{token.text}")
        self.fail(token, f"unexpected {token.text!r}: {_HINTS.get(token.text, 'write ' + wanted)}")

    def checked(self, token: _Token, expression: Expression) -> Expression:
        if expression.constant is not None and not math.isfinite(expression.constant):
            self.fail(token, "this is undefined, or past the limit of a number (1.8e308)")
        self.check_depth(token, expression.depth)
        return expression

    def check_depth(self, token: _Token, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(token, f"the expression is deeper than the limit of {MAX_DEPTH} operations")

    def whole(self) -> Expression:
        expression = self.sum()
        if self.ahead.kind != "end":
            self.unexpected("one of + - * / ^")
        return expression

    def sum(self) -> Expression:
        left = self.product()
        while token := self.take("+", "-"):
            left = self.checked(token, apply(_OPERATORS[token.text], left, self.product()))
        return left

    def product(self) -> Expression:
        left = self.factor()
        while token := self.take("*", "/"):
            left = self.checked(token, apply(_OPERATORS[token.text], left, self.factor()))
        return left

    def factor(self) -> Expression:
        first = self.ahead
        self.nesting += 1
        self.check_depth(first, self.nesting)
        if self.take("-"):
            result = apply("negative", self.factor())
        elif self.take("+"):
            result = self.factor()
        else:
            result = self.checked(first, self.atom())
            if self.take("^", "**"):
                result = apply("power", result, self.factor())
        self.nesting -= 1
        return self.checked(first, result)

    def atom(self) -> Expression:
        token = self.ahead
        if self.take("("):
            inner = self.sum()
            self.close()
            return inner
        if token.kind not in ("number", "name"):
            if token.text == "(" or token.kind == "end" or token.text in _HINTS:
                self.unexpected("a number or a name")
            self.fail(token, f"unexpected {token.text!r}: write a number, a name or a bracket")
        self.position += 1
        if token.kind == "number":
            return Expression(float(token.text))
        if token.text in self.names:
            return self.names[token.text]
        if token.text.lower() in FUNCTIONS:
            return self.call(token)
        # T is left out: it could mean the time or the horizon.
        if token.text != "T" and token.text.lower() in (*self.variables, *CONSTANTS):
            return self.names[token.text.lower()]
        self.fail(token, f"unknown name {token.text!r}: {self.advice(token.text)}")

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("a closing bracket")

    def call(self, token: _Token) -> Expression:
        name = token.text.lower()
        if not self.take("("):
            self.fail(token, f"{name} is a function: write {name}(...)")
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close()
        if name in ("min", "max"):
            if len(arguments) < 2:
                self.fail(token, f"{name} takes two or more arguments")
            return reduce(lambda a, b: self.checked(token, apply(_UFUNCS[name], a, b)), arguments)
        if len(arguments) != 1:
            self.fail(token, f"{name} takes one argument (write decimals with a point)")
        if name in _RECIPROCAL:
            return apply("divide", ONE, apply(_RECIPROCAL[name], *arguments))
        if name in _INVERSE_RECIPROCAL:
            return apply(_INVERSE_RECIPROCAL[name], apply("divide", ONE, *arguments))
        return apply(_UFUNCS[name], *arguments)

    def advice(self, name: str) -> str:
        if not self.variables:
            return "only numbers may stand here"
        if name in ("t", "x", "z"):
            return f"this expression may use only {', '.join(self.variables)}"
        if name == "T":
            return "time is t; for the horizon, define a name under sde.parameters"
        if near := difflib.get_close_matches(name, [*self.names, *sorted(FUNCTIONS)], 1, 0.7):
            return f"did you mean {near[0]!r}?"
        return f"use {', '.join(self.variables)}, or define it under sde.parameters"
