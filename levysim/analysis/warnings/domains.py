"""What to do about a state that has left a coefficient's domain.

Bounds are right only if the solution stays inside, and just a step left. If the equation itself
leaves, they would silently change it. So the domain's edge is found, and the coefficients there say
which is the case.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.model.expressions.tree import Expression
from levysim.model.influence import places_in
from levysim.model.jump_coefficient import JumpCoefficient
from levysim.model.sde import Sde

Arguments = dict[str, np.ndarray]  # t, the states, and perhaps z

_HALVINGS = 200  # of a bisection: enough for an edge at 0 to lie within rounding of it
_ROUND_DIGITS, _ROUNDING = 9, 1e-15  # an edge so near to a number of so few digits is that number
_ZERO = 1e-4  # of a coefficient's value at the start: a root of rounding is still less
_INSIDE = 1e-9  # of the way to the start: a bound so far from an edge hardly changes the equation
_DISTANCES = 2.0 ** np.arange(-10, 40)  # in the start's size, at which the other edge is sought
_SHARES = np.array([0.0, 1e-3, 0.1, 0.5, 1.0])  # of the way from an edge to the start
_TAIL_MASSES = 10.0 ** np.arange(-6, 7)  # times 1 / T: jumps from the rarest to the smallest


class Crossing(Enum):
    """Whether the solution passes an edge."""

    STAYS = auto()
    LEAVES = auto()
    UNKNOWN = auto()


class Edge(NamedTuple):
    state: int
    value: float
    outward: float  # 1 for an upper edge, and -1 for a lower one


def remedy(sde: Sde, expression: Expression, arguments: Arguments) -> str:
    """For an expression that is undefined at these arguments."""
    part = _innermost_undefined(expression, arguments)
    for place in places_in(part):
        edge = _edge(sde, place, part, arguments)
        if edge is None:
            continue
        if edge != _edge(sde, place, part, _elsewhere(sde, place, arguments)):
            return (
                "The edge of its domain moves, so no bounds follow it. Keep the function's "
                "argument inside, as in sqrt(max(..., 0)), or end the path there with sde.stop."
            )
        return _at_an_edge(sde, edge, expression, arguments)
    return (
        "Change the formula, so that it is defined at all times, states and sizes that occur, or "
        "end the path before with sde.stop."
    )


def _elsewhere(sde: Sde, place: int, arguments: Arguments) -> Arguments:
    """This state stays, and all else goes halfway back to its start."""
    starts = {"t": 0.0, "z": 0.0, **sde.start}
    moved = {name: (value + starts[name]) / 2 for name, value in arguments.items()}
    variable = sde.variables[place]
    return moved | {variable: arguments[variable]}


def _is_finite(expression: Expression, arguments: Arguments) -> bool:
    return bool(np.isfinite(expression.on_grid(**arguments)).all())


def _innermost_undefined(expression: Expression, arguments: Arguments) -> Expression:
    parts = expression.arguments
    if expression.head == "if" and _is_finite(parts[0], arguments):  # only one branch is taken
        condition, if_true, if_false = parts
        parts = (if_true if condition.on_grid(**arguments).any() else if_false,)
    for part in parts:
        if not _is_finite(part, arguments):
            return _innermost_undefined(part, arguments)
    if expression.head == "divide":  # whatever the numerator reads, a pole is the denominator's
        return Expression("divide", (Expression(1.0), parts[1]))
    return expression


def _edge(sde: Sde, place: int, expression: Expression, arguments: Arguments) -> Edge | None:
    """Between a state's start and its value in `arguments`, if only the start is in the domain."""
    variable, start = sde.variables[place], sde.states[place].x0

    def is_defined(value: float) -> bool:
        return _is_finite(expression, arguments | {variable: np.array(value)})

    inside, outside = start, float(arguments[variable])
    if is_defined(outside) or not is_defined(inside):
        return None
    outward = math.copysign(1.0, outside - start)
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        if is_defined(middle):
            inside = middle
        else:
            outside = middle
    size = max(abs(start), abs(inside)) or 1.0
    rounded = round(inside, _ROUND_DIGITS - math.floor(math.log10(size))) + 0.0  # never -0
    is_round = abs(rounded - inside) <= _ROUNDING * size
    return Edge(place, rounded if is_round else inside, outward)


def _at_an_edge(sde: Sde, edge: Edge, expression: Expression, arguments: Arguments) -> str:
    state = sde.states[edge.state]
    name, place = state.name, _typed(edge.value)
    key = ".".join(sde.key(edge.state, "bounds"))
    beyond = f"{name} {'>=' if edge.outward > 0 else '<='} {place}"
    if_it_leaves = f"end the path there with sde.stop: {beyond}, or define the formula beyond"
    crossing = passes(sde, edge, arguments)
    if crossing is Crossing.LEAVES:
        return (
            f"The equation itself takes {name} past {place}, so no finer grid helps. Either "
            f"{if_it_leaves}, as sqrt(max({name}, 0)) does for sqrt({name})."
        )

    low, high = map(_typed, _bounds(sde, edge, expression, arguments))
    setting = f"set {key} to [{low}, {high}]"
    already = f"{key} let {name} reach that value. " if state.is_bounded else ""
    if crossing is Crossing.STAYS:
        return f"{already}Only a step takes {name} past {place}, not the equation: {setting}."
    return (
        f"{already}If only a step takes {name} there, {setting}. If the solution goes there too, "
        f"{if_it_leaves}."
    )


def _typed(number: float) -> str:
    """With every digit, since a rounded bound may lie outside the domain."""
    return repr(float(number)).removesuffix(".0")


def _bounds(sde: Sde, edge: Edge, expression: Expression, arguments: Arguments) -> list[float]:
    """The state's own, narrowed to this edge and to any on the other side of its start."""
    state, variable = sde.states[edge.state], sde.variables[edge.state]
    edges = [edge]
    for value in state.x0 - edge.outward * (abs(state.x0) or 1.0) * _DISTANCES:
        there = arguments | {variable: np.array(value)}
        if np.isnan(expression.on_grid(**there)).any():
            opposite = _edge(sde, edge.state, expression, there)
            if opposite and passes(sde, opposite, arguments) is not Crossing.LEAVES:
                edges.append(opposite)
            break

    low, high = state.bounds
    for _, bound, outward in edges:
        if not _is_finite(expression, arguments | {variable: np.array(bound)}):
            # A logarithm or a pole is undefined on the edge itself.
            margin = _INSIDE * abs(state.x0 - bound)
            bound -= outward * float(f"{margin:.0e}")
        if outward > 0:
            high = min(high, bound)
        else:
            low = max(low, bound)
    return [low, high]


def passes(sde: Sde, edge: Edge, arguments: Arguments) -> Crossing:
    """By the coefficients on the edge, with the time and the other states as in `arguments`."""
    state, variable = sde.states[edge.state], sde.variables[edge.state]
    others = {name: value for name, value in arguments.items() if name != "z"}

    def at(expression: Expression, value: float | Floats, **more: Floats) -> Floats:
        return expression.on_grid(**{**others, variable: np.asarray(value), **more})

    def on_the_edge(expression: Expression) -> float:
        """0 if it is only rounding, and NaN if it is not finite."""
        value = float(at(expression, edge.value))
        if not math.isfinite(value):
            return math.nan
        return 0.0 if abs(value) <= _ZERO * abs(at(expression, state.x0)) else value

    jumps = [jump for jump in sde.jump_coefficients if jump.state == edge.state]
    origins = (edge.value + _SHARES * (state.x0 - edge.value))[:, None]

    def is_beyond(landings: Floats) -> bool:
        overshoots = edge.outward * (landings - edge.value)
        return bool((overshoots > _INSIDE * abs(state.x0 - edge.value)).any())

    for event in sde.events:
        change = dict(event.changes).get(variable)
        if change is not None and is_beyond(at(change, origins, t=np.array(event.times))):
            return Crossing.LEAVES

    has_small_jumps_there = False
    for jump in jumps:
        changes = at(jump.expression, origins, z=_sizes(jump, sde.horizon))
        if is_beyond(origins + changes):
            return Crossing.LEAVES
        # Their compensator is a drift, whose size is not weighed here.
        has_small_jumps_there |= bool(jump.compensated_up_to and changes[0].any())

    push = edge.outward * on_the_edge(state.drift)
    noises = [on_the_edge(part.expression) for part in sde.diffusions if part.state == edge.state]
    if np.isnan([push, *noises]).any() or has_small_jumps_there:
        return Crossing.UNKNOWN  # a singular drift may keep even a Brownian motion off the edge
    return Crossing.LEAVES if push > 0 or any(noises) else Crossing.STAYS


def _sizes(jump: JumpCoefficient, horizon: float) -> Floats:
    sizes = [np.empty(0)]
    for sign, side in jump.measure:
        masses = _TAIL_MASSES / horizon
        if math.isfinite(side.mass):
            masses = np.append(masses[masses < side.mass], side.mass / 2)
        sizes.append(sign * side.radius(masses))
    return np.concatenate(sizes)
