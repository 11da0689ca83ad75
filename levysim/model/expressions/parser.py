"""Text to expression trees, against a whitelist. Nothing here evaluates text as Python."""

import difflib
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import NamedTuple, NoReturn

from levysim.errors import InputError
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.tree import ONE, ZERO, Expression, apply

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
# These names cannot be given to parameters. The others can, since gamma is a common one.
RESERVED = frozenset([*_UFUNCS, *_RECIPROCAL, *_INVERSE_RECIPROCAL])
_UFUNCS |= {name: name for name in ("floor", "gamma", "erf", "erfc", "besselk", "if")}
FUNCTIONS = RESERVED | frozenset(_UFUNCS)
_SIGNATURES = {"besselk": ("order", "x"), "if": ("condition", "a", "b")}

# A function that only some expressions have. It takes its arguments' trees, and may raise.
Special = Callable[..., Expression]

MINUS_SIGNS = str.maketrans(dict.fromkeys("−–‐‑‒﹣－", "-"))
_TYPESET = MINUS_SIGNS | str.maketrans(
    dict.fromkeys("×·⋅∗", "*") | {"²": "^2", "³": "^3", "≤": "<=", "≥": ">="}
)
NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<sign>\*\*|<=|>=|\S)")
_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_HINTS = {
    "|": "write abs(...) for an absolute value",
    ",": "write decimals with a point, as 1.5",
    ")": "it closes no bracket",
    "=": "compare with <, <=, > or >=",
    "!": "compare with <, <=, > or >=, and write gamma(n + 1) for a factorial",
    "&": "write and",
}
_INSTEAD = {
    **dict.fromkeys(["heaviside", "step", "indicator"], "a condition is 0 or 1, as in (x > 0)"),
    **dict.fromkeys(["where", "ifelse", "piecewise"], "write if(condition, a, b)"),
    **dict.fromkeys(["normal", "uniform"], "a random number may stand only in sde.x0"),
    **dict.fromkeys(["pow", "power"], "write a^b"),
    "ceil": "write -floor(-x)",
    "mod": "write a - b * floor(a / b)",
    "not": "turn the comparison round",
}


class ExpressionError(InputError):
    """The text is no expression. The message points at the place."""


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse(
    text: str,
    variables: tuple[str, ...],
    parameters: Mapping[str, float] | None = None,
    specials: Mapping[str, Special] | None = None,
) -> Expression:
    """The tree of `text`, with `parameters` replaced by their values."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression is longer than the limit of {MAX_LENGTH} characters")
    tidy = " ".join(text.translate(_TYPESET).split())
    return _Parser(tidy, variables, parameters or {}, specials or {}).whole()


def names_in(text: str) -> set[str]:
    return {m[0] for m in _TOKEN.finditer(text.translate(_TYPESET)) if m.lastgroup == "name"}


def _truth(expression: Expression) -> Expression:
    """1 where the expression is not 0."""
    is_condition = expression.head in COMPARISONS or expression in (ZERO, ONE)
    return expression if is_condition else apply("if", expression, ONE, ZERO)


class _Parser:
    """Recursive descent, from `or` down to a power, which binds tighter than a sign."""

    def __init__(
        self,
        text: str,
        variables: tuple[str, ...],
        parameters: Mapping[str, float],
        specials: Mapping[str, Special],
    ) -> None:
        self.text = text
        self.names = {
            **{name: Expression(value) for name, value in CONSTANTS.items()},
            **{name: Expression(name) for name in variables},
            **{name: Expression(value) for name, value in parameters.items()},
        }
        self.variables, self.parameters, self.specials = variables, parameters, specials
        self.is_live = True  # or else inside a branch that is never taken
        self.tokens = [_Token(m.lastgroup or "", m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text)))
        self.position = 0
        self.nesting = 0

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> _Token | None:
        if self.ahead.text.lower() not in texts:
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
        if self.is_live and not math.isfinite(expression.constant or 0.0):
            self.fail(token, "this is undefined, or past the limit of a number (1.8e308)")
        self.check_depth(token, expression.depth)
        return expression

    def check_depth(self, token: _Token, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(token, f"the expression is deeper than the limit of {MAX_DEPTH} operations")

    def whole(self) -> Expression:
        expression = self.either()
        if self.ahead.kind != "end":
            self.unexpected("one of + - * / ^")
        return expression

    @contextmanager
    def branch(self, is_taken: bool) -> Iterator[None]:
        was_live, self.is_live = self.is_live, self.is_live and is_taken
        yield
        self.is_live = was_live

    def either(self) -> Expression:
        left = self.both()
        while token := self.take("or"):
            with self.branch(not left.constant):
                left = self.checked(token, apply("if", left, ONE, _truth(self.both())))
        return left

    def both(self) -> Expression:
        left = self.comparison()
        while token := self.take("and"):
            with self.branch(left.constant != 0):
                left = self.checked(token, apply("if", left, _truth(self.comparison()), ZERO))
        return left

    def comparison(self) -> Expression:
        """A chain a < b < c holds where each link does."""
        left, chain = self.sum(), None
        while token := self.take("<", "<=", ">", ">="):
            right = self.sum()
            ordered = (left, right) if "<" in token.text else (right, left)
            link = apply("less_equal" if "=" in token.text else "less", *ordered)
            chain = self.checked(token, apply("if", chain, link, ZERO) if chain else link)
            left = right
        return chain or left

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
            inner = self.either()
            self.close()
            return inner
        if token.kind not in ("number", "name"):
            if token.text == "(" or token.kind == "end" or token.text in _HINTS:
                self.unexpected("a number or a name")
            self.fail(token, f"unexpected {token.text!r}: write a number, a name or a bracket")
        self.position += 1
        if token.kind == "number":
            return Expression(float(token.text))
        name, is_called = token.text.lower(), self.ahead.text == "("
        if is_called and name in self.specials:
            return self.special(token)
        if token.text in self.names and not (is_called and name in FUNCTIONS):
            return self.names[token.text]
        if name in FUNCTIONS and (is_called or name in RESERVED):
            return self.call(token)
        # T is left out: it could mean the time or the horizon.
        if token.text != "T" and token.text.lower() in (*self.variables, *CONSTANTS):
            return self.names[token.text.lower()]
        if is_called and name not in ("t", "x", "z"):
            self.fail(token, f"unknown function {token.text!r}: {self.functions_like(name)}")
        self.fail(token, f"unknown name {token.text!r}: {self.advice(token.text)}")

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("a closing bracket")

    def arguments(self, is_choice: bool = False) -> list[Expression]:
        arguments = [self.either()]
        while self.take(","):
            condition = arguments[0].constant if is_choice else None
            with self.branch(condition is None or bool(condition) == (len(arguments) == 1)):
                arguments.append(self.either())
        self.close()
        return arguments

    def special(self, token: _Token) -> Expression:
        self.take("(")
        arguments = self.arguments()
        try:
            return self.specials[token.text.lower()](*arguments)
        except InputError as error:
            self.fail(token, str(error))

    def call(self, token: _Token) -> Expression:
        name = token.text.lower()
        if not self.take("("):
            self.fail(token, f"{name} is a function: write {name}(...)")
        arguments = self.arguments(is_choice=name == "if")
        if signature := _SIGNATURES.get(name):
            if len(arguments) != len(signature):
                self.fail(token, f"write {name}({', '.join(signature)})")
            return apply(name, *arguments)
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

    def functions_like(self, name: str) -> str:
        if name in _INSTEAD:
            return _INSTEAD[name]
        if near := difflib.get_close_matches(name, sorted([*FUNCTIONS, *self.specials]), 1, 0.65):
            return f"did you mean {near[0]!r}?"
        common = "abs, min, max, sqrt, exp, log, sin, cos, tanh, floor, gamma, erf, besselk and if"
        return f"the functions include {common}"

    def advice(self, name: str) -> str:
        if name in ("t", "x", "z"):
            return f"this may use only {', '.join(self.variables) or 'numbers'}"
        if name == "T" and self.variables:
            return "time is t; for the horizon, define a name under sde.parameters"
        if name.lower() in FUNCTIONS:
            return f"write {name.lower()}(...) for the function, or define it under sde.parameters"
        if near := difflib.get_close_matches(name, [*self.names, *sorted(FUNCTIONS)], 1, 0.7):
            return f"did you mean {near[0]!r}?"
        if not self.variables:
            return f"only numbers{' and parameters' * bool(self.parameters)} may stand here"
        return f"use {', '.join(self.variables)}, or define it under sde.parameters"
