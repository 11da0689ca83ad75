"""A model and its quantity, written in other units of time and state."""

import ast
import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

# A measure's parameters that depend on the unit of time, with the power of time in each.
_TIME_POWERS = {"rate": -1, "rates": -1, "c": -1, "C": -1, "delta": -1, "density": -1}
_TIME_POWERS |= {"sigma": -0.5, "theta": -1, "nu": 1}  # of the variance gamma process


class Units(ast.NodeTransformer):
    """New times are `time` times the old, and new states `state` times the old."""

    def __init__(self, time: float, state: float, names: list[str]) -> None:
        self._time, self._state = time, state
        self._factors = {"t": time, "T": time} | dict.fromkeys(names, state)

    def model(self, old: dict[str, Any]) -> dict[str, Any]:
        sde = self._coefficients(old["sde"]) | {"T": _product(old["sde"]["T"], self._time)}
        if "states" in sde:
            sde["states"] = _each(sde["states"], self._coefficients)
        if "stop" in sde:
            sde["stop"] = self.expression(sde["stop"])
        if "events" in sde:
            sde["events"] = [self._event(event) for event in sde["events"]]
        new = {"sde": sde}
        if "measure" in old:
            new["measure"] = self._measure(old["measure"])
        if "drivers" in old:
            new["drivers"] = _each(old["drivers"], self._measure)
        return new

    def expression(self, old: str) -> str:
        """An expression of the new variables, with the value that `old` has of the old ones."""
        python = re.sub(r"\bif\(", "if_(", old).replace("^", "**")
        new = ast.unparse(self.visit(ast.parse(python, mode="eval")))
        return new.replace("if_(", "if(").replace(" ** ", "^")

    def _scaled(self, old: Any, factor: float) -> Any:
        if isinstance(old, dict):
            return _each(old, lambda part: self._scaled(part, factor))
        if isinstance(old, list):
            return [self._scaled(part, factor) for part in old]
        if old == "inf":
            return old
        if isinstance(old, str):
            return f"{factor} * ({self.expression(old)})"
        return _product(old, factor)

    def _coefficients(self, old: dict[str, Any]) -> dict[str, Any]:
        factors = dict.fromkeys(["x0", "jump", "reflect"], self._state)
        factors["drift"] = self._state / self._time
        factors["diffusion"] = self._state / math.sqrt(self._time)
        return old | {key: self._scaled(old[key], factors[key]) for key in factors if key in old}

    def _event(self, old: dict[str, Any]) -> dict[str, Any]:
        changes = {"set": self._scaled(old["set"], self._state)}
        if "when" in old:
            return {"when": self.expression(old["when"])} | changes
        return {"at": self._scaled(old["at"], self._time)} | changes

    def _measure(self, old: dict[str, Any]) -> dict[str, Any]:
        new = dict(old)
        for key in old.keys() & _TIME_POWERS:
            new[key] = self._scaled(old[key], self._time ** _TIME_POWERS[key])
        if "intensity" in old:
            new["intensity"] = self.expression(old["intensity"])
        return new

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return _over(node, self._factors[node.id]) if node.id in self._factors else node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        (node.left, *node.comparators), _ = _cleared([node.left, *node.comparators])
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        match ast.unparse(node.func):
            case "first" | "integral":
                return _over(node, self._time)
            case "at":
                node.args[0] = ast.Constant(_product(ast.literal_eval(node.args[0]), self._time))
            case "min" | "max":
                node.args, divisor = _cleared(node.args)
                return _over(node, divisor)
        return node


def _each(parts: dict[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: change(part) for name, part in parts.items()}


def _product(number: float, factor: float) -> float:
    """The product of the two as decimals, so that a threshold on a lattice stays on it."""
    return float(Decimal(str(number)) * Decimal(str(factor)))


def _over(node: ast.expr, divisor: float) -> ast.expr:
    return node if divisor == 1 else ast.BinOp(node, ast.Div(), ast.Constant(divisor))


def _cleared(operands: list[ast.expr]) -> tuple[list[ast.expr], float]:
    """The operands times their common divisor, and that: people write x < 300, not x / 100 < 3."""
    divisors = set()
    for operand in operands:
        match operand:
            case ast.BinOp(op=ast.Div(), right=ast.Constant(value=divisor)):
                divisors.add(divisor)
            case ast.Constant():
                pass
            case _:
                return operands, 1
    if len(divisors) != 1:
        return operands, 1
    [divisor] = divisors
    return [
        part.left if isinstance(part, ast.BinOp) else ast.Constant(_product(part.value, divisor))
        for part in operands
    ], divisor
