"""Diffusions in one state with random nonlinear coefficients, in units where all is near 1."""

import math
from typing import Any, NamedTuple

import numpy as np

from problems import laws
from problems.draws import Draw, typed
from problems.interval import Diffusion, Function
from problems.laws import RELAXATIONS, Answer, Question, Settled, event

# Each shape lies between -1 and 1. The local ones vanish far away.
_LOCAL_SHAPES: dict[str, Function] = {
    "1 / (1 + {u}^2)": lambda u: 1 / (1 + u**2),
    "exp(-{u}^2)": lambda u: np.exp(-(u**2)),
    "exp(-abs({u}))": lambda u: np.exp(-np.abs(u)),
    "2 * {u} / (1 + {u}^2)": lambda u: 2 * u / (1 + u**2),
}
_SHAPES = _LOCAL_SHAPES | {
    "sin({u})": np.sin,
    "tanh({u})": np.tanh,
    "min(abs({u}), 1)": lambda u: np.minimum(np.abs(u), 1),
}
_WORK = 6  # no step is exact here
_TAIL = 20  # an interval stands for a half line if a density falls by e to this power along it
_REACH = 7  # deviations, beyond which no path gets


class _Coefficient(NamedTuple):
    text: str
    function: Function
    least: float  # in absolute value
    most: float


def _coefficient(draw: Draw, size: float, shapes: dict[str, Function] = _SHAPES) -> _Coefficient:
    """A function of one sign, between half and twice `size`. Now and then it is constant."""
    if draw.chance(0.2):
        return _Coefficient(str(size), lambda x: np.full_like(x, size), abs(size), abs(size))
    template = draw.one_of(list(shapes))
    is_signed = shapes[template](np.array(-1.0)) < 0
    share = draw.between(-0.5, 0.5 if is_signed else 1)
    height, slope, centre = typed(size * share), draw.decades(0.5, 2), draw.between(0, 2)
    shape = template.format(u=f"({slope} * (x - {centre}))")
    ends = [abs(size + height), abs(size - height * is_signed)]
    return _Coefficient(
        f"{size} + {height} * {shape}",
        lambda x: size + height * shapes[template](slope * (x - centre)),
        min(ends),
        max(ends),
    )


def _pulled(draw: Draw, drift: _Coefficient) -> tuple[str, Function]:
    """The drift with a linear pull towards 0, so that it may change its sign."""
    pull = draw.decades(0.3, 2)
    return f"{drift.text} - {pull} * x", lambda x: drift.function(x) - pull * x


def _on_an_interval(draw: Draw) -> tuple[dict[str, Any], Diffusion]:
    width = draw.between(1, 3)
    drift = _coefficient(draw, draw.sign() * draw.decades(0.1, 1))
    noise = _coefficient(draw, draw.decades(1, 3))
    text, function = _pulled(draw, drift) if draw.chance(0.3) else drift[:2]
    sde = {"drift": text, "diffusion": noise.text, "x0": typed(width * draw.between(0.1, 0.9))}
    return sde, Diffusion(function, noise.function, 0, width)


def scale_function(draw: Draw) -> Question:
    return draw.one_of([_exit, _escape])(draw)


def _exit(draw: Draw) -> Question:
    """The side by which the path leaves an interval, or the time that it takes."""
    sde, diffusion = _on_an_interval(draw)
    sde["stop"] = f"x <= 0 or x >= {diffusion.high}"
    sde["T"] = typed(RELAXATIONS * diffusion.relaxation_time(absorbs=True))
    side = event(f"x >= {diffusion.high}", diffusion.upper_exit(sde["x0"]))
    answer = draw.one_of([side, Answer("t", *diffusion.exit_time(sde["x0"]))])
    return {"sde": sde}, answer._replace(settled=Settled.PATHS_END, work=_WORK)


def _escape(draw: Draw) -> Question:
    """The chance that a path ever reaches 0, against a drift that carries it off."""
    speed, size = draw.decades(0.7, 2), draw.decades(0.7, 1.5)
    drift, noise = (_coefficient(draw, value, _LOCAL_SHAPES) for value in (speed, size))
    x0 = typed(size**2 / (2 * speed) * draw.between(0.5, 5))
    far = x0 + _TAIL * noise.most**2 / (2 * drift.least)
    diffusion = Diffusion(drift.function, noise.function, 0, far)
    horizon = typed(RELAXATIONS * diffusion.relaxation_time(absorbs=True))
    sde = {"drift": drift.text, "diffusion": noise.text, "x0": x0, "T": horizon}
    if draw.chance(0.6):
        sde["stop"] = "x <= 0"
    answer = event("t < T" if "stop" in sde else "inf(x) < 0", 1 - diffusion.upper_exit(x0))
    return {"sde": sde}, answer._replace(settled=Settled.PATHS_GO_ON, work=_WORK)


def stationary(draw: Draw) -> Question:
    """The law between two walls, or above one, once the start is forgotten."""
    if draw.chance(0.5):
        sde, diffusion = _on_an_interval(draw)
        sde["reflect"] = [0, diffusion.high]
    else:
        drift = _coefficient(draw, -draw.decades(0.7, 2))
        noise = _coefficient(draw, draw.decades(0.7, 1.5))
        x0 = draw.one_of([0, typed(noise.least**2 / drift.most * draw.between(0, 2))])
        far = x0 + _TAIL * noise.most**2 / (2 * drift.least)
        diffusion = Diffusion(drift.function, noise.function, 0, far)
        sde = {"drift": drift.text, "diffusion": noise.text, "x0": x0, "reflect": [0, "inf"]}
    sde["T"] = typed(RELAXATIONS * diffusion.relaxation_time(absorbs=False))
    answer = laws.any_payoff(draw, diffusion.stationary_law())
    return {"sde": sde}, answer._replace(settled=Settled.PATHS_GO_ON, work=_WORK)


def transient(draw: Draw) -> Question:
    """The law at a time when the start still matters: on the line, stopped, or between walls."""
    kind = draw.one_of(["free", "free", "stop", "reflect"])
    if kind == "free":
        drift = _coefficient(draw, draw.sign() * draw.decades(0.1, 1.5))
        noise = _coefficient(draw, draw.decades(0.5, 1.5))
        text, function = _pulled(draw, drift) if draw.chance(0.5) else drift[:2]
        x0, horizon = draw.between(-1, 2), draw.decades(0.3, 5)
        far = abs(x0) + drift.most * horizon + _REACH * noise.most * math.sqrt(horizon)
        diffusion = Diffusion(function, noise.function, -far, far)
        sde = {"drift": text, "diffusion": noise.text, "x0": x0, "T": horizon}
    else:
        sde, diffusion = _on_an_interval(draw)
        sde["T"] = typed(draw.decades(0.2, 2) * diffusion.relaxation_time(kind == "stop"))
        sde[kind] = f"x <= 0 or x >= {diffusion.high}" if kind == "stop" else [0, diffusion.high]
    law = diffusion.law(sde["x0"], sde["T"], absorbs=kind != "reflect")
    answer = laws.any_payoff(draw, law)
    if kind == "stop" and draw.chance(0.4):
        answer = event("t < T", law.masses[[0, -1]].sum())
    return {"sde": sde}, answer._replace(work=_WORK)
