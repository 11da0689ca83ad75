"""The parser, from text to expression trees. It never evaluates text as Python.

The text is cut into tokens, and read by recursive descent. Constant parts are folded on the way,
so that a mistake such as 1/0 is shown where it stands. Python's `ast` cannot do this job, since
`if(...)` and a parameter called `lambda` are no Python.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple, NoReturn

from levysim.errors import InputError
from levysim.expressions.curves import Curve
from levysim.expressions.operators import (
    COMPARISONS,
    DERIVED_FUNCTIONS,
    DERIVED_RELATIONS,
    OPERATORS,
)
from levysim.expressions.tree import ONE, ZERO, Expression, apply, remainder
from levysim.expressions.vocabulary import (
    CONSTANTS,
    FUNCTIONS,
    HEADS,
    RELATIONS,
    RESERVED,
    SIGN_HINTS,
    SIGNS,
    Names,
)

MAX_LENGTH = 2000  # in characters; it bounds the work that one expression can ask for
# Each nested call takes nine frames of the parser, and Python allows 1000 in all.
_MAX_DEPTH = 100
_MOST_PARTS = 2000  # in a remainder, which holds its operands twice and so doubles when nested

# A message quotes this much of the text, so that it fits a terminal's line.
_QUOTED_LENGTH = 70
_QUOTED_BEFORE = 40  # of those characters, the most that precede the mistake

MINUS_SIGNS = str.maketrans(dict.fromkeys("−–‐‑‒﹣－", "-"))
_TYPESET = MINUS_SIGNS | str.maketrans(
    dict.fromkeys("×·⋅∗", "*") | {"²": "^2", "³": "^3", "≤": "<=", "≥": ">=", "≠": "!="}
)
NAME = r"[^\W\d]\w*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LONG_SIGNS = "|".join(re.escape(sign) for sign in (*SIGNS, *DERIVED_RELATIONS) if len(sign) > 1)
_TOKEN = re.compile(rf"(?P<number>{NUMBER})|(?P<name>{NAME})|(?P<sign>{_LONG_SIGNS}|\S)")
_YEAR, _MONTH, _DAY = r"(?:19|20)\d\d", r"(?:0?[1-9]|1[0-2])", r"(?:0?[1-9]|[12]\d|3[01])"
_DATES = (
    rf"{_YEAR}(?P<a>[-/.]){_MONTH}(?P=a){_DAY}",
    rf"{_DAY}(?P<b>[-/.]){_DAY}(?P=b)(?:{_YEAR}|\d\d)",
    rf"{_YEAR}[-/](?:0[1-9]|1[0-2])(?<!/1\d)",  # a month, but 2000/12 may be a monthly rate
)
DATE = re.compile(rf"(?<![\w.])(?:{'|'.join(_DATES)})(?![\d.])")

# The variables of the rules in the table of operators.
RULE_ARGUMENTS = ("u", "v", "w")
_RULE_VARIABLES = (*RULE_ARGUMENTS, "du", "dv", "dw", "s", "inf")

# The names that may be typed. A mapping also gives the variable that each stands for in the tree.
Variables = tuple[str, ...] | Mapping[str, str]
# What the user has named: the numbers of sde.parameters, and the functions of sde.tables.
Parameters = Mapping[str, float | Curve]

# A function that only some expressions may use, such as `sup` in a quantity. It takes the trees of
# its arguments, and may raise an `InputError`.
Special = Callable[..., Expression]


class ExpressionError(InputError):
    """The text is no expression. The message points at the mistake."""


def parse(
    text: str,
    variables: Variables,
    parameters: Parameters | None = None,
    specials: Mapping[str, Special] | None = None,
) -> Expression:
    """Return the tree of `text`, with `parameters` replaced by their values."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression is longer than the limit of {MAX_LENGTH} characters")
    return _Parser(_normalised(text), variables, parameters or {}, specials or {}).whole()


def names_in(text: str) -> set[str]:
    """Return the names that occur in a text, which need not be a valid expression."""
    return {token.text for token in _tokenise(_normalised(text)) if token.kind == "name"}


@cache
def parse_rule(text: str) -> Expression:
    """Return the tree of a formula in the table of operators."""
    return parse(text, _RULE_VARIABLES).substituted(inf=math.inf)


def apply_rule(text: str, arguments: Sequence[Expression], **others: Expression) -> Expression:
    """Return a formula of the table of operators, with `arguments` in place of u, v and w."""
    values = dict(zip(RULE_ARGUMENTS, arguments, strict=False))
    return parse_rule(text).substituted(**values, **others)


class _Token(NamedTuple):
    kind: str  # "number", "name", "sign" or "end"
    text: str
    column: int


def _normalised(text: str) -> str:
    """Return the text with ASCII signs and single spaces."""
    return " ".join(text.translate(_TYPESET).split())


def _tokenise(text: str) -> list[_Token]:
    found = [
        _Token(match.lastgroup or "", match[0], match.start()) for match in _TOKEN.finditer(text)
    ]
    return [*found, _Token("end", "", len(text))]


def _is_a_percentage(text: str, before: _Token, sign: _Token, after: _Token) -> bool:
    """Return whether this % is meant as in 5% - x, which is no remainder of 5 divided by -x."""
    if before.kind != "number":
        return False
    starts_a_value = after.kind in ("number", "name") or after.text == "("
    is_attached = text[sign.column - 1] != " "
    if is_attached:
        return not (starts_a_value and after.column == sign.column + 1)
    is_signed = after.text in ("+", "-") and not text.startswith(" ", after.column + 1)
    return not (starts_a_value or is_signed)


class _Cursor:
    """A position among the tokens of a text, at which a message can point. It knows no grammar."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokenise(text)
        self.position = 0

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *texts: str) -> _Token | None:
        """Consume and return the next token, if it is one of these."""
        if self.ahead.text.lower() not in texts:
            return None
        self.position += 1
        return self.tokens[self.position - 1]

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("a closing bracket")

    def fail(self, token: _Token, reason: str) -> NoReturn:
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
        if self.text.startswith("||", token.column):
            self.fail(token, "unexpected '||': write or")
        hint = SIGN_HINTS.get(token.text, f"write {wanted}")
        self.fail(token, f"unexpected {token.text!r}: {hint}")


def _by_name(variables: Variables) -> Mapping[str, str]:
    return variables if isinstance(variables, Mapping) else {name: name for name in variables}


def _truth(expression: Expression) -> Expression:
    """Return the condition that an expression is not 0."""
    is_condition = expression.head in COMPARISONS or expression in (ZERO, ONE)
    return expression if is_condition else apply("if", expression, ONE, ZERO)


class _Parser(_Cursor):
    """The grammar, with one method for each level of precedence.

    From the loosest, these are `disjunction` (or), `conjunction` (and), `comparison`, `sum`,
    `product`, `factor` (a sign or a power), and `atom` (a number, a name, a call or a bracket).
    """

    def __init__(
        self,
        text: str,
        variables: Variables,
        parameters: Parameters,
        specials: Mapping[str, Special],
    ) -> None:
        super().__init__(text)
        self.specials = specials
        self.tables = {
            name: value for name, value in parameters.items() if isinstance(value, Curve)
        }
        numbers = {name: value for name, value in parameters.items() if name not in self.tables}
        # A later kind hides an earlier one of the same name.
        heads = {**CONSTANTS, **_by_name(variables), **numbers}
        self.leaves = {name: Expression(head) for name, head in heads.items()}
        self.names = Names(tuple(variables), tuple(numbers), tuple(specials), tuple(self.tables))
        self.is_live = True  # false inside a branch that is never taken
        self.nesting = 0

    def checked(self, token: _Token, expression: Expression) -> Expression:
        """Return the expression, or fail if it is too deep or a number that is not finite."""
        if self.is_live and not math.isfinite(expression.constant or 0.0):
            self.fail(token, "this is undefined, or past the limit of a number (1.8e308)")
        self.check_depth(token, expression.depth)
        return expression

    def check_depth(self, token: _Token, depth: int) -> None:
        if depth > _MAX_DEPTH:
            self.fail(token, f"the expression is deeper than the limit of {_MAX_DEPTH} operations")

    def whole(self) -> Expression:
        if date := DATE.search(self.text):
            self.fail(
                _Token("number", date[0], date.start()),
                f"{date[0]} is a date. Write a time as a number, in the equation's unit. "
                "If it is arithmetic, put spaces around its signs",
            )
        expression = self.disjunction()
        if self.ahead.kind != "end":
            self.unexpected("one of + - * / ^")
        return expression

    @contextmanager
    def branch(self, is_taken: bool) -> Iterator[None]:
        """A branch that is never taken may be undefined, as in if(a > 0, log(a), 0) at a = 0."""
        was_live = self.is_live
        self.is_live = was_live and is_taken
        yield
        self.is_live = was_live

    def disjunction(self) -> Expression:
        left = self.conjunction()
        while token := self.take("or"):
            with self.branch(not left.constant):
                right = _truth(self.conjunction())
                left = self.checked(token, apply("if", left, ONE, right))
        return left

    def conjunction(self) -> Expression:
        left = self.comparison()
        while token := self.take("and"):
            with self.branch(left.constant != 0):
                right = _truth(self.comparison())
                left = self.checked(token, apply("if", left, right, ZERO))
        return left

    def comparison(self) -> Expression:
        """A chain a < b < c holds where each link does."""
        left = self.sum()
        chain = None
        while token := self.take(*RELATIONS):
            right = self.sum()
            if token.text in DERIVED_RELATIONS:
                link = apply_rule(DERIVED_RELATIONS[token.text], [left, right])
            else:
                link = apply(SIGNS[token.text], left, right)
            chain = self.checked(token, apply("if", chain, link, ZERO) if chain else link)
            left = right
        return chain or left

    def sum(self) -> Expression:
        left = self.product()
        while token := self.take("+", "-"):
            left = self.checked(token, apply(SIGNS[token.text], left, self.product()))
        return left

    def product(self) -> Expression:
        left = self.factor()
        while token := self.take("*", "/", "%"):
            if token.text == "%":
                left = self.modulo(token, left)
            else:
                left = self.checked(token, apply(SIGNS[token.text], left, self.factor()))
        return left

    def modulo(self, sign: _Token, dividend: Expression) -> Expression:
        before = self.tokens[self.position - 2]
        if _is_a_percentage(self.text, before, sign, self.ahead):
            share = f"{float(before.text) / 100:.12g}"
            self.fail(sign, f"write {share} for {before.text}%. Here a % b is a remainder")
        divisor = self.factor()
        if self.is_live and divisor == ZERO:
            self.fail(sign, "a remainder after division by 0 is undefined")
        result = self.checked(sign, remainder(dividend, divisor))
        if sum(1 for _ in result.parts()) > _MOST_PARTS:
            self.fail(sign, "too many remainders stand inside one another")
        return result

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
            inner = self.disjunction()
            self.close()
            return inner
        if token.kind not in ("number", "name"):
            if token.kind == "end" or token.text in SIGN_HINTS:
                self.unexpected("a number or a name")
            self.fail(token, f"unexpected {token.text!r}: write a number, a name or a bracket")
        self.position += 1
        if token.kind == "number":
            return Expression(float(token.text))
        name = token.text.lower()
        is_called = self.ahead.text == "("
        if token.text in self.tables:
            return self.table(token)
        if is_called and name in self.specials:
            return self.special(token)
        lacks_its_bracket = name in RESERVED and token.text not in self.leaves
        if name in FUNCTIONS and (is_called or lacks_its_bracket):
            return self.call(token)
        return self.value_of(token, is_called)

    def value_of(self, token: _Token, is_called: bool) -> Expression:
        """Return the variable, constant or parameter that a token names."""
        if name := self.names.spelling_of(token.text):
            return self.leaves[name]
        self.fail(token, self.names.refusal(token.text, is_called))

    def arguments(self, is_choice: bool = False) -> list[Expression]:
        """Read arguments up to the closing bracket. A choice has a condition and two branches."""
        arguments = [self.disjunction()]
        condition = arguments[0].constant if is_choice else None
        while self.take(","):
            is_first_branch = len(arguments) == 1
            is_taken = condition is None or bool(condition) == is_first_branch
            with self.branch(is_taken):
                arguments.append(self.disjunction())
        self.close()
        return arguments

    def special(self, token: _Token) -> Expression:
        self.take("(")
        arguments = self.arguments()
        try:
            return self.specials[token.text.lower()](*arguments)
        except InputError as error:
            self.fail(token, str(error))

    def table(self, token: _Token) -> Expression:
        name = token.text
        if not self.take("("):
            example = next(iter(self.names.variables), "0")
            self.fail(token, f"{name} is a table: say where to read it, as {name}({example})")
        arguments = self.arguments()
        if len(arguments) != 1:
            self.fail(token, f"the table {name} takes one argument (write decimals with a point)")
        return apply(self.tables[name], *arguments)

    def call(self, token: _Token) -> Expression:
        name = token.text.lower()
        if not self.take("("):
            self.fail(token, f"{name} is a function: write {name}(...)")
        arguments = self.arguments(is_choice=name == "if")
        self.check_count(token, len(arguments))
        if name in ("min", "max"):
            extreme = arguments[0]
            for argument in arguments[1:]:
                extreme = self.checked(token, apply(HEADS[name], extreme, argument))
            return extreme
        if name in DERIVED_FUNCTIONS:
            return apply_rule(DERIVED_FUNCTIONS[name], arguments)
        return apply(HEADS[name], *arguments)

    def check_count(self, function: _Token, count: int) -> None:
        name = function.text.lower()
        signature = OPERATORS[HEADS[name]].signature if name in HEADS else ()
        if len(signature) > 1:
            if count != len(signature):
                self.fail(function, f"write {name}({', '.join(signature)})")
        elif name in ("min", "max"):
            if count < 2:
                self.fail(function, f"{name} takes two or more arguments")
        elif count != 1:
            self.fail(function, f"{name} takes one argument (write decimals with a point)")
