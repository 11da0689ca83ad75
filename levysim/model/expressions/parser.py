"""Text to expression trees, against a whitelist. Nothing here evaluates text as Python.

The text is cut into tokens, and read by recursive descent. Constant parts are folded on the way,
so that a mistake such as 1/0 is shown at its place.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from levysim.errors import InputError
from levysim.model.expressions.advice import Names
from levysim.model.expressions.cursor import Cursor, ExpressionError
from levysim.model.expressions.curves import Curve
from levysim.model.expressions.functions import COMPARISONS
from levysim.model.expressions.tokens import Token, is_a_percentage, tidied
from levysim.model.expressions.tree import ONE, ZERO, Expression, apply, remainder
from levysim.model.expressions.vocabulary import (
    CONSTANTS,
    FUNCTIONS,
    HEADS,
    INVERSE_RECIPROCALS,
    OPERATORS,
    RECIPROCALS,
    RESERVED,
    SIGN_HINTS,
    SIGNATURES,
)

MAX_LENGTH = 2000  # in characters; it bounds the work that one expression can ask for
# Each nested call takes nine frames of the parser, and Python allows 1000 in all.
MAX_DEPTH = 100
_MOST_PARTS = 2000  # of a remainder, which holds its operands twice and so doubles when nested

# The names that may be typed. A mapping also gives the variable that each stands for in the tree.
Variables = tuple[str, ...] | Mapping[str, str]
# What the user has named: the numbers of sde.parameters, and the functions of sde.tables.
Parameters = Mapping[str, float | Curve]

# A function that only some expressions have. It takes its arguments' trees, and may raise.
Special = Callable[..., Expression]


def parse(
    text: str,
    variables: Variables,
    parameters: Parameters | None = None,
    specials: Mapping[str, Special] | None = None,
) -> Expression:
    """The tree of `text`, with `parameters` replaced by their values."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression is longer than the limit of {MAX_LENGTH} characters")
    return _Parser(tidied(text), variables, parameters or {}, specials or {}).whole()


def _by_name(variables: Variables) -> Mapping[str, str]:
    return variables if isinstance(variables, Mapping) else {name: name for name in variables}


def _truth(expression: Expression) -> Expression:
    """1 where the expression is not 0."""
    is_condition = expression.head in COMPARISONS or expression in (ZERO, ONE)
    return expression if is_condition else apply("if", expression, ONE, ZERO)


class _Parser(Cursor):
    """Each of these methods reads what binds tighter than the one before it.

    `either` (or), `both` (and), `comparison`, `sum`, `product`, `factor` (a sign, and then a
    power), and `atom` (a number, a name, a call or a bracket).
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
        self.is_live = True  # or else inside a branch that is never taken
        self.nesting = 0

    def checked(self, token: Token, expression: Expression) -> Expression:
        """The expression, unless it is too deep, or a number that is not finite."""
        if self.is_live and not math.isfinite(expression.constant or 0.0):
            self.fail(token, "this is undefined, or past the limit of a number (1.8e308)")
        self.check_depth(token, expression.depth)
        return expression

    def check_depth(self, token: Token, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(token, f"the expression is deeper than the limit of {MAX_DEPTH} operations")

    def whole(self) -> Expression:
        expression = self.either()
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

    def either(self) -> Expression:
        left = self.both()
        while token := self.take("or"):
            with self.branch(not left.constant):
                right = _truth(self.both())
                left = self.checked(token, apply("if", left, ONE, right))
        return left

    def both(self) -> Expression:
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
        while token := self.take("<", "<=", ">", ">="):
            right = self.sum()
            smaller, larger = (left, right) if "<" in token.text else (right, left)
            head = "less_equal" if "=" in token.text else "less"
            link = apply(head, smaller, larger)
            chain = self.checked(token, apply("if", chain, link, ZERO) if chain else link)
            left = right
        return chain or left

    def sum(self) -> Expression:
        left = self.product()
        while token := self.take("+", "-"):
            left = self.checked(token, apply(OPERATORS[token.text], left, self.product()))
        return left

    def product(self) -> Expression:
        left = self.factor()
        while token := self.take("*", "/", "%"):
            if token.text == "%":
                left = self.modulo(token, left)
            else:
                left = self.checked(token, apply(OPERATORS[token.text], left, self.factor()))
        return left

    def modulo(self, sign: Token, dividend: Expression) -> Expression:
        before = self.tokens[self.position - 2]
        if is_a_percentage(self.text, before, sign, self.ahead):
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
            inner = self.either()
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

    def value_of(self, token: Token, is_called: bool) -> Expression:
        """A variable, a constant or a parameter."""
        if name := self.names.spelling_of(token.text):
            return self.leaves[name]
        self.fail(token, self.names.refusal(token.text, is_called))

    def arguments(self, is_choice: bool = False) -> list[Expression]:
        """Up to the closing bracket. Those of a choice are a condition and two branches."""
        arguments = [self.either()]
        condition = arguments[0].constant if is_choice else None
        while self.take(","):
            is_first_branch = len(arguments) == 1
            is_taken = condition is None or bool(condition) == is_first_branch
            with self.branch(is_taken):
                arguments.append(self.either())
        self.close()
        return arguments

    def special(self, token: Token) -> Expression:
        self.take("(")
        arguments = self.arguments()
        try:
            return self.specials[token.text.lower()](*arguments)
        except InputError as error:
            self.fail(token, str(error))

    def table(self, token: Token) -> Expression:
        name = token.text
        if not self.take("("):
            example = next(iter(self.names.variables), "0")
            self.fail(token, f"{name} is a table: say where to read it, as {name}({example})")
        arguments = self.arguments()
        if len(arguments) != 1:
            self.fail(token, f"the table {name} takes one argument (write decimals with a point)")
        return apply(self.tables[name], *arguments)

    def call(self, token: Token) -> Expression:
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
        if name in RECIPROCALS:
            return apply("divide", ONE, apply(RECIPROCALS[name], *arguments))
        if name in INVERSE_RECIPROCALS:
            return apply(INVERSE_RECIPROCALS[name], apply("divide", ONE, *arguments))
        return apply(HEADS[name], *arguments)

    def check_count(self, function: Token, count: int) -> None:
        name = function.text.lower()
        if signature := SIGNATURES.get(name):
            if count != len(signature):
                self.fail(function, f"write {name}({', '.join(signature)})")
        elif name in ("min", "max"):
            if count < 2:
                self.fail(function, f"{name} takes two or more arguments")
        elif count != 1:
            self.fail(function, f"{name} takes one argument (write decimals with a point)")
