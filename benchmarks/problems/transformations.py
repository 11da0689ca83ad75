"""Changes to a question after which its answer is still known.

Each gives the new question, or None if it does not apply.
"""

import json
import math
import re
from typing import Any

from problems.draws import Draw, typed
from problems.laws import Answer, Question, Settled
from problems.units import Units

_STATE_KEYS = ("x0", "drift", "diffusion", "jump", "reflect")
# A product of two quantities with a larger deviation over their mean hangs on very few paths.
_MOST_VARIATION = 3
_COPY_WORK = 4  # twice the states, and a product's longer tails


def longer_horizon(draw: Draw, model: dict[str, Any], answer: Answer) -> Question | None:
    """T grows by 10 to 1,000 times, or by up to 100 times if every step up to T must be taken."""
    if answer.settled is Settled.NO:
        return None
    if answer.settled is Settled.PATHS_END:
        factor = draw.decades(10, 1000)
    else:
        factor = draw.decades(10, 100)
        answer = answer._replace(work=answer.work * factor / 4)
    return model | {"sde": model["sde"] | {"T": typed(model["sde"]["T"] * factor)}}, answer


def stop_as_first(draw: Draw, model: dict[str, Any], answer: Answer) -> Question | None:
    """The path goes on, and the quantity reads its first passage."""
    sde = dict(model["sde"])
    if not (stop := sde.pop("stop", None)):
        return None
    rewritten = {"t": f"min(first({stop}), T)", "t < T": f"first({stop}) < T"}
    rewritten[stop] = f"first({stop}) <= T"
    lower, _, upper = stop.partition(" or ")
    if answer.settled is Settled.PATHS_END:
        rewritten[upper] = f"first({upper}) < first({lower})"
    if answer.quantity not in rewritten:
        return None
    return model | {"sde": sde}, answer._replace(quantity=rewritten[answer.quantity])


def other_units(draw: Draw, model: dict[str, Any], answer: Answer) -> Question:
    """Times and states are in new units. The quantity keeps its own."""
    time = draw.one_of([0.001, 0.01, 0.25, 12, 60, 365, 3600])
    state = draw.one_of([1e-6, 0.001, 0.01, 2.54, 100, 1000, 1e6])
    sde = model["sde"]
    if "measure" in model and "states" not in sde:
        model = model | {"sde": {"jump": "z"} | sde}
    units = Units(time, state, list(sde.get("states", "x")))
    return units.model(model), answer._replace(quantity=units.expression(answer.quantity))


def independent_copy(draw: Draw, model: dict[str, Any], answer: Answer) -> Question | None:
    """The quantity is multiplied by that of a copy with its own noise, so its mean is squared."""
    if "stop" in model["sde"] or answer.std >= _MOST_VARIATION * abs(answer.mean):
        return None  # a stop would end both
    model = _as_system(model)
    sde = model["sde"]
    names = [*sde["states"], *model["drivers"]]
    for state in sde["states"].values():
        if isinstance(state.get("diffusion"), dict):
            names += state["diffusion"]
    names += " ".join(sde.get("correlation", {})).split()
    pattern = re.compile(rf"\b({'|'.join(names)})\b")

    def copied(part: Any) -> Any:
        return json.loads(pattern.sub(r"\1_2", json.dumps(part)))

    both = dict(sde)
    for key in sde.keys() & {"states", "correlation"}:
        both[key] = sde[key] | copied(sde[key])
    if "events" in sde:
        both["events"] = sde["events"] + copied(sde["events"])
    drivers = dict(model["drivers"])
    for name, measure in model["drivers"].items():
        drivers[copied(name)] = {key: copied(value) for key, value in measure.items()}
    product = answer._replace(
        quantity=f"({answer.quantity}) * ({copied(answer.quantity)})",
        mean=answer.mean**2,
        std=answer.std * math.sqrt(answer.std**2 + 2 * answer.mean**2),
        work=answer.work * _COPY_WORK,
        loosest=answer.loosest * 2 * abs(answer.mean),
    )
    return {"sde": both} | ({"drivers": drivers} if drivers else {}), product


def _as_system(model: dict[str, Any]) -> dict[str, Any]:
    """The model with named states and named drivers."""
    sde, drivers = dict(model["sde"]), dict(model.get("drivers", {}))
    if "states" not in sde:
        state = {key: sde.pop(key) for key in _STATE_KEYS if key in sde}
        sde["states"] = {"x": ({"jump": "z"} if "measure" in model else {}) | state}
    if "measure" in model:
        drivers["J"] = model["measure"]
        sde["states"] = {
            name: state | ({"jump": {"J": state["jump"]}} if "jump" in state else {})
            for name, state in sde["states"].items()
        }
    return {"sde": sde, "drivers": drivers}
