"""The text of an expression that levysim has derived, such as a drift that it adds."""

from collections.abc import Mapping

from levysim.expressions.curves import Curve
from levysim.expressions.tree import Expression

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_PRECEDENCES = {
    **dict.fromkeys(["less", "less_equal"], _COMPARISON),
    **dict.fromkeys(["add", "subtract", "negative"], _SUM),
    **dict.fromkeys(["multiply", "divide"], _PRODUCT),
    "power": _POWER,
}


def written(expression: Expression, names: Mapping[str, str], lowest: int = _COMPARISON) -> str:
    """Write it with these names of variables, in brackets if it binds less than `lowest`."""
    head, arguments = expression.head, expression.arguments
    precedence = _PRECEDENCES.get(str(head), _ATOM)
    if not isinstance(head, str):
        text = f"{head:.6g}"
        precedence = _SUM if head < 0 else _ATOM
    elif not arguments:
        text = names.get(head, head)
    elif head == "negative":
        text = f"-{written(arguments[0], names, _PRODUCT)}"
    elif precedence == _ATOM:
        function = "table" if isinstance(head, Curve) else (*expression.operator.names, head)[0]
        text = f"{function}({', '.join(written(each, names) for each in arguments)})"
    else:
        left = written(arguments[0], names, precedence + (head == "power"))
        right = written(arguments[1], names, precedence + (head not in ("add", "multiply")))
        text = (
            f"{left}^{right}"
            if head == "power"
            else f"{left} {expression.operator.names[0]} {right}"
        )
    return text if precedence >= lowest else f"({text})"
