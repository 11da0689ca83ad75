"""Splitting an expression into factors of one variable each, by exact rules of algebra."""

from functools import reduce

from levysim.model.expressions.tree import ONE, ZERO, Expression, apply

# Factors by the variable they depend on. "" holds the constant and MIXED all that will not split.
Factors = dict[str, Expression]
MIXED = "mixed"
_HALF = Expression(0.5)
_DEFINED_EVERYWHERE = (
    *("add", "subtract", "multiply", "negative", "absolute", "sign", "minimum", "maximum"),
    *("sin", "cos", "tanh", "arctan", "exp", "expm1", "floor", "less", "less_equal", "if"),
)
_PRODUCTS = ("multiply", "divide", "negative")


def separate(expression: Expression) -> Factors:
    """Factors whose product is the expression. A missing key stands for 1."""
    if len(expression.variables) <= 1 and expression.head not in _PRODUCTS:
        return {min(expression.variables, default=""): expression}
    head, arguments = expression.head, expression.arguments
    parts = [separate(argument) for argument in arguments]
    if head == "multiply":
        return _times(*parts)
    if head == "negative":
        return _times({"": Expression(-1.0)}, *parts)
    if head == "divide":
        return _times(parts[0], {key: apply("divide", ONE, f) for key, f in parts[1].items()})
    if head in ("absolute", "sign"):
        return {key: apply(head, factor) for key, factor in parts[0].items()}
    if head in ("power", "sqrt") and _distributes(*arguments):
        return {key: apply(head, factor, *arguments[1:]) for key, factor in parts[0].items()}
    if head == "exp":
        return _exponential(arguments[0])
    if head in ("add", "subtract") and (common := _common_factor(head, *parts)):
        return common
    if head == "if" and (common := _choice(arguments[0], *parts[1:])):
        return common
    return {MIXED: expression}


def product(factors: Factors, *keys: str) -> Expression:
    return reduce(lambda a, b: apply("multiply", a, b), (factors.get(key, ONE) for key in keys))


def _distributes(base: Expression, exponent: Expression = _HALF) -> bool:
    """Whether (u v)^exponent = u^exponent v^exponent."""
    power = exponent.constant
    return power is not None and (power % 1 == 0 or base.head == "absolute")


def _times(left: Factors, right: Factors) -> Factors:
    return {key: apply("multiply", left.get(key, ONE), right.get(key, ONE)) for key in left | right}


def _exponential(exponent: Expression) -> Factors:
    """exp(u + v) = exp(u) exp(v), with one exponential for each variable."""
    sums: Factors = {}

    def collect(term: Expression, operation: str) -> None:
        opposite = "subtract" if operation == "add" else "add"
        if term.head in ("add", "subtract") and len(term.variables) > 1:
            collect(term.arguments[0], operation)
            collect(term.arguments[1], operation if term.head == "add" else opposite)
            return
        key = MIXED if len(term.variables) > 1 else min(term.variables, default="")
        first = key not in sums and operation == "add"
        sums[key] = term if first else apply(operation, sums.get(key, ZERO), term)

    collect(exponent, "add")
    return {key: apply("exp", total) for key, total in sums.items()}


def _common_factor(operation: str, left: Factors, right: Factors) -> Factors:
    """f u ± f v = f (u ± v). The bracket is MIXED if u and v differ in several variables."""
    keys = [key for key in left | right if key]
    shared = {key: left[key] for key in keys if left.get(key) == right.get(key)}
    differing = [key for key in keys if key not in shared]
    bracket = apply(operation, product(left, "", *differing), product(right, "", *differing))
    if len(differing) > 1:
        return _times(shared, {MIXED: bracket}) if shared else {}
    return shared | {min(differing, default=""): bracket}


def _choice(condition: Expression, chosen: Factors, other: Factors) -> Factors:
    """if(c, f u, f v) = f if(c, u, v), where c, u and v are in one variable."""
    if len(condition.variables) > 1:
        return {}
    (key,) = condition.variables
    branches = [branch for branch in (chosen, other) if branch.get("") != ZERO]
    shared, *rest = (
        {k: f for k, f in own.items() if k not in ("", key)} for own in branches or [{}]
    )
    # A factor that leaves its branch is evaluated everywhere, and must not poison the other.
    is_safe = len(branches) == 2 or all(
        not node.arguments or node.head in _DEFINED_EVERYWHERE
        for factor in shared.values()
        for node in factor.parts()
    )
    if not is_safe or any(own != shared for own in rest):
        return {}
    return shared | {key: apply("if", condition, product(chosen, "", key), product(other, "", key))}
