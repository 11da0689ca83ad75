"""The remedy for a state that has left the domain of a coefficient, as v < 0 has in sqrt(v).

Bounds are right only if the solution stays inside, and just a step left. If the solution itself
leaves, they would silently change the equation. So the domain's edge is found by bisection, and the
coefficients on the edge say which is the case.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats
from levysim.expressions.tree import Expression
from levysim.messages import Code, Diagnostic
from levysim.numerics.roots import last_inside
from levysim.sde.dependence import indices_in
from levysim.sde.equation import Sde
from levysim.sde.jump_coefficient import JumpCoefficient

Arguments = dict[str, np.ndarray]  # t, the states, and perhaps z

_ROUND_DIGITS, _ROUNDING = 9, 1e-15  # an edge so near to a number of so few digits is that number
_ZERO = 1e-4  # of a coefficient's value at the start: the square root of rounding is still less
_INSIDE = 1e-9  # of the way to the start: a bound so far from an edge hardly changes the equation
_DISTANCES = 2.0 ** np.arange(-10, 40)  # in the start's size, at which the other edge is sought
_SHARES = np.array([0.0, 1e-3, 0.1, 0.5, 1.0])  # of the way from an edge to the start
_TAIL_MASSES = 10.0 ** np.arange(-6, 7)  # times 1 / T: jumps from the rarest to the smallest


class _Crossing(Enum):
    """Whether the solution passes an edge."""

    STAYS = auto()
    LEAVES = auto()
    UNKNOWN = auto()


class _Edge(NamedTuple):
    state: int
    value: float
    outward: float  # 1 for an upper edge, and -1 for a lower one


def remedy(sde: Sde, expression: Expression, arguments: Arguments) -> Diagnostic:
    """Return the remedy for an expression that is undefined at these arguments."""
    part = _innermost_undefined(expression, arguments)
    for state in indices_in(part):
        edge = _edge(sde, state, part, arguments)
        if edge is None:
            continue
        if edge != _edge(sde, state, part, _others_halfway_back(sde, state, arguments)):
            return Diagnostic(Code.MOVING_DOMAIN)
        return _remedy_at(sde, edge, expression, arguments)
    return Diagnostic(Code.UNKNOWN_DOMAIN)


def is_finite(expression: Expression, arguments: Arguments) -> bool:
    return bool(np.isfinite(expression.on_grid(**arguments)).all())


def _innermost_undefined(expression: Expression, arguments: Arguments) -> Expression:
    parts = expression.arguments
    if expression.head == "if" and is_finite(parts[0], arguments):  # only one branch is taken
        condition, if_true, if_false = parts
        parts = (if_true if condition.on_grid(**arguments).any() else if_false,)
    for part in parts:
        if not is_finite(part, arguments):
            return _innermost_undefined(part, arguments)
    if expression.head == "divide":  # whatever the numerator reads, a pole is the denominator's
        return Expression("divide", (Expression(1.0), parts[1]))
    return expression


def _others_halfway_back(sde: Sde, state: int, arguments: Arguments) -> Arguments:
    """Return the arguments with all but this state moved halfway back to their starts."""
    starts = {"t": 0.0, "z": 0.0, **sde.start}
    moved = {name: (value + starts[name]) / 2 for name, value in arguments.items()}
    variable = sde.variables[state]
    return moved | {variable: arguments[variable]}


def _edge(sde: Sde, state: int, expression: Expression, arguments: Arguments) -> _Edge | None:
    """Return the edge between a state's start and its argument, if only the start is inside."""
    variable, start = sde.variables[state], sde.states[state].x0

    def is_defined(value: float | np.ndarray) -> bool:
        return is_finite(expression, arguments | {variable: np.array(value)})

    inside, outside = start, float(arguments[variable])
    if is_defined(outside) or not is_defined(inside):
        return None
    outward = math.copysign(1.0, outside - start)
    inside = float(last_inside(is_defined, np.array(inside, float), np.array(outside)))
    size = max(abs(start), abs(inside)) or 1.0
    rounded = round(inside, _ROUND_DIGITS - math.floor(math.log10(size))) + 0.0  # never -0
    is_round = abs(rounded - inside) <= _ROUNDING * size
    return _Edge(state, rounded if is_round else inside, outward)


def _remedy_at(sde: Sde, edge: _Edge, expression: Expression, arguments: Arguments) -> Diagnostic:
    state = sde.states[edge.state]
    sign = ">=" if edge.outward > 0 else "<="
    facts = {"state": state.name, "sign": sign, "edge": _in_full(edge.value)}
    crossing = _crossing(sde, edge, arguments)
    if crossing is _Crossing.LEAVES:
        return Diagnostic.of(Code.SOLUTION_LEAVES_DOMAIN, **facts)

    key = ".".join(sde.key(edge.state, "bounds"))
    low, high = map(_in_full, _bounds(sde, edge, expression, arguments))
    code = Code.STEP_LEAVES_DOMAIN if crossing is _Crossing.STAYS else Code.EITHER_LEAVES_DOMAIN
    found = Diagnostic.of(code, key=key, bounds=f"[{low}, {high}]", **facts)
    if state.is_bounded:
        return found.followed_by(Diagnostic.of(Code.BOUNDS_TOO_WIDE, key=key, state=state.name))
    return found


def _in_full(number: float) -> str:
    """Write every digit, since a rounded bound may lie outside the domain."""
    return repr(float(number)).removesuffix(".0")


def _bounds(sde: Sde, edge: _Edge, expression: Expression, arguments: Arguments) -> list[float]:
    """Return the state's bounds, narrowed to this edge and any on the other side of its start."""
    state, variable = sde.states[edge.state], sde.variables[edge.state]
    edges = [edge]
    for value in state.x0 - edge.outward * (abs(state.x0) or 1.0) * _DISTANCES:
        there = arguments | {variable: np.array(value)}
        if np.isnan(expression.on_grid(**there)).any():
            opposite = _edge(sde, edge.state, expression, there)
            if opposite and _crossing(sde, opposite, arguments) is not _Crossing.LEAVES:
                edges.append(opposite)
            break

    low, high = state.bounds
    for _, bound, outward in edges:
        if not is_finite(expression, arguments | {variable: np.array(bound)}):
            # A logarithm or a pole is undefined on the edge itself.
            margin = _INSIDE * abs(state.x0 - bound)
            bound -= outward * float(f"{margin:.0e}")
        if outward > 0:
            high = min(high, bound)
        else:
            low = max(low, bound)
    return [low, high]


def _crossing(sde: Sde, edge: _Edge, arguments: Arguments) -> _Crossing:
    """Decide by the coefficients on the edge, with t and the other states as in `arguments`.

    The solution stays if no event or jump lands beyond, the diffusion vanishes on the edge, and the
    drift does not point outward.
    """
    state, variable = sde.states[edge.state], sde.variables[edge.state]
    others = {name: value for name, value in arguments.items() if name != "z"}

    def at(expression: Expression, value: float | Floats, **more: Floats) -> Floats:
        return expression.on_grid(**{**others, variable: np.asarray(value), **more})

    def on_the_edge(expression: Expression) -> float:
        """Return its value there: 0 if that is only rounding, and NaN if it is not finite."""
        value = float(at(expression, edge.value))
        if not math.isfinite(value):
            return math.nan
        return 0.0 if abs(value) <= _ZERO * abs(at(expression, state.x0)) else value

    def is_beyond(landings: Floats) -> bool:
        overshoots = edge.outward * (landings - edge.value)
        return bool((overshoots > _INSIDE * abs(state.x0 - edge.value)).any())

    origins = (edge.value + _SHARES * (state.x0 - edge.value))[:, None]
    for event in sde.events:
        change = dict(event.changes).get(variable)
        times = np.array(event.times or sde.probe.times)
        if change is not None and is_beyond(at(change, origins, t=times)):
            return _Crossing.LEAVES

    has_small_jumps_there = False
    for jump in (jump for jump in sde.jump_coefficients if jump.state == edge.state):
        changes = at(jump.expression, origins, z=_sizes(jump, sde.horizon))
        if is_beyond(origins + changes):
            return _Crossing.LEAVES
        # Their compensator is a drift, whose size is not weighed here.
        has_small_jumps_there |= bool(jump.compensated_up_to and changes[0].any())

    push = edge.outward * on_the_edge(state.drift)
    noises = [on_the_edge(part.expression) for part in sde.diffusions if part.state == edge.state]
    if np.isnan([push, *noises]).any() or has_small_jumps_there:
        return _Crossing.UNKNOWN  # a singular drift may keep even a Brownian motion off the edge
    return _Crossing.LEAVES if push > 0 or any(noises) else _Crossing.STAYS


def _sizes(jump: JumpCoefficient, horizon: float) -> Floats:
    """Return jump sizes of each side, from rare ones to small ones."""
    sizes = [np.empty(0)]
    for sign, side in jump.measure:
        masses = _TAIL_MASSES / horizon
        if math.isfinite(side.mass):
            masses = np.append(masses[masses < side.mass], side.mass / 2)
        sizes.append(sign * side.radius(masses))
    return np.concatenate(sizes)
