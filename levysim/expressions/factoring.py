"""Separation of variables: factors of an expression in time, in the states and in the jump size.

A jump coefficient c = g(t) f(x) k(z) has integrals over z and t that can be tabulated once. Any
other needs a quadrature at every step. So the tree is searched for such factors, by exact algebraic
identities alone, and what does not separate is left as one MIXED factor.
"""

from functools import reduce

from levysim.expressions.operators import Trait
from levysim.expressions.tree import ONE, STATE_VARIABLES, ZERO, Expression, apply

# The kinds of factor, by what they depend on. All states together are one kind.
CONSTANT, TIME, STATE, SIZE, MIXED = "", "t", "x", "z", "mixed"
Factors = dict[str, Expression]  # by kind; a missing one is 1

_HALF = Expression(0.5)
_PRODUCTS = ("multiply", "divide", "negative")


def separate(expression: Expression) -> Factors:
    """Return at most one factor of each kind, such that their product is the expression."""
    head = expression.head
    arguments = expression.arguments
    if _kind_of(expression) != MIXED and head not in _PRODUCTS:
        return {_kind_of(expression): expression}

    parts = [separate(argument) for argument in arguments]
    if head == "multiply":
        return _times(*parts)
    if head == "negative":
        return _times({CONSTANT: Expression(-1.0)}, *parts)
    if head == "divide":
        reciprocals = {kind: apply("divide", ONE, factor) for kind, factor in parts[1].items()}
        return _times(parts[0], reciprocals)
    if expression.has(Trait.MULTIPLICATIVE):
        return {kind: apply(str(head), factor) for kind, factor in parts[0].items()}
    if head in ("power", "sqrt") and _distributes(*arguments):
        return {kind: apply(head, factor, *arguments[1:]) for kind, factor in parts[0].items()}
    if head == "exp":
        return _exponential(arguments[0])
    if head in ("add", "subtract") and (common := _common_factor(head, *parts)):
        return common
    if head == "if" and (common := _choice(arguments[0], *parts[1:])):
        return common
    return {MIXED: expression}


def product(factors: Factors, *kinds: str) -> Expression:
    """Return the product of the factors of the given kinds."""
    chosen = (factors.get(kind, ONE) for kind in kinds)
    return reduce(lambda left, right: apply("multiply", left, right), chosen)


def _kind_of(expression: Expression) -> str:
    kinds = {STATE if name in STATE_VARIABLES else name for name in expression.variables}
    return MIXED if len(kinds) > 1 else min(kinds, default=CONSTANT)


def _distributes(base: Expression, exponent: Expression = _HALF) -> bool:
    """Return whether (u v)^exponent = u^exponent v^exponent for the factors of `base`."""
    power = exponent.constant
    return power is not None and (power % 1 == 0 or base.head == "absolute")


def _times(left: Factors, right: Factors) -> Factors:
    return {
        kind: apply("multiply", left.get(kind, ONE), right.get(kind, ONE)) for kind in left | right
    }


def _exponential(exponent: Expression) -> Factors:
    """Apply exp(u + v) = exp(u) exp(v), with one exponential for each kind."""
    sums: Factors = {}

    def collect(term: Expression, operation: str) -> None:
        kind = _kind_of(term)
        if term.head in ("add", "subtract") and kind == MIXED:
            opposite = "subtract" if operation == "add" else "add"
            collect(term.arguments[0], operation)
            collect(term.arguments[1], operation if term.head == "add" else opposite)
        elif kind not in sums and operation == "add":
            sums[kind] = term
        else:
            sums[kind] = apply(operation, sums.get(kind, ZERO), term)

    collect(exponent, "add")
    return {kind: apply("exp", total) for kind, total in sums.items()}


def _common_factor(operation: str, left: Factors, right: Factors) -> Factors:
    """Apply f u ± f v = f (u ± v). The bracket is MIXED if u and v differ in several kinds."""
    kinds = [kind for kind in left | right if kind != CONSTANT]
    shared = {kind: left[kind] for kind in kinds if left.get(kind) == right.get(kind)}
    differing = [kind for kind in kinds if kind not in shared]
    u = product(left, CONSTANT, *differing)
    v = product(right, CONSTANT, *differing)
    bracket = apply(operation, u, v)
    if len(differing) > 1:
        return _times(shared, {MIXED: bracket}) if shared else {}
    return shared | {min(differing, default=CONSTANT): bracket}


def _choice(condition: Expression, chosen: Factors, other: Factors) -> Factors:
    """Apply if(c, f u, f v) = f if(c, u, v), where c, u and v are of one kind."""
    kind = _kind_of(condition)
    if kind == MIXED:
        return {}

    def without_that_kind(branch: Factors) -> Factors:
        return {key: factor for key, factor in branch.items() if key not in (CONSTANT, kind)}

    nonzero = [branch for branch in (chosen, other) if branch.get(CONSTANT) != ZERO]
    shared = without_that_kind(nonzero[0]) if nonzero else {}
    if any(without_that_kind(branch) != shared for branch in nonzero):
        return {}
    # A factor that leaves its branch is evaluated everywhere, and must not make the other NaN.
    if len(nonzero) < 2 and not all(map(_is_defined_everywhere, shared.values())):
        return {}
    u = product(chosen, CONSTANT, kind)
    v = product(other, CONSTANT, kind)
    return shared | {kind: apply("if", condition, u, v)}


def _is_defined_everywhere(expression: Expression) -> bool:
    return all(part.has(Trait.TOTAL) for part in expression.parts() if part.arguments)
