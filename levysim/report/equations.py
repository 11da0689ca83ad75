"""A stored config's equation in words and symbols, so that a reader sees which noise is shared.

    dS = r * S dt + sqrt(v) * S dW[S] + ∫ S * (exp(z) - 1) Ñ_J(dt, dz), with S(0) = 100

All is read from the config, as it was typed, since a stored result has nothing more. The plain form
with one Brownian motion, one measure and no bounds shares nothing, and is listed as its settings.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

from levysim.report.document import Block, Bullets

Config = Mapping[str, Any]

_MEASURE = ""  # the name of the driver that is the config's `measure`
_MOTION_LETTERS = ("W", "B")  # a name that starts so reads as a Brownian motion by itself
_BEYOND_THE_PLAIN_FORM = {"states", "bounds", "reflect", "stop", "events"}
_MOST_LISTED_DATES = 6  # of one event, to keep it on a line
_MOST_SHOWN_POINTS = 8  # of a table or a list: about a line
_BRACKETED = re.compile(r"\([^()]*\)")
_ONE_PRODUCT = re.compile(r"[\w.^]+( ?[*/]+ ?[\w.^]+)*")  # once its brackets are taken out


def settings_text(mapping: Config) -> str:
    """Write a piece of a config on one line."""
    return ", ".join(f"{key} {_written(value)}" for key, value in mapping.items() if value != {})


def is_system(config: Config) -> bool:
    """Return whether it has more than the plain form's one state, one motion and one measure."""
    sde = config["sde"]
    if "drivers" in config or not _BEYOND_THE_PLAIN_FORM.isdisjoint(sde):
        return True
    return isinstance(sde["diffusion"], Mapping) or isinstance(sde["jump"], Mapping)


def lines(config: Config) -> list[str]:
    """Write the equation, its events, its noises and its constants, one to a line."""
    if not is_system(config):
        sde = {key: value for key, value in config["sde"].items() if key != "tables"}
        measure = f"Measure: {_measure(config['measure'])}"
        return [f"SDE: {settings_text(sde)}", *_table_lines(config), measure]
    equations = [_equation(config, name) for name in _states(config)]
    noises = [*_motion_lines(config), *_driver_lines(config)]
    events = _event_lines(config["sde"])
    return [*equations, *events, *noises, *_table_lines(config), _constants(config["sde"])]


def of_a_system(config: Config) -> list[Block]:
    """Return the equations for above an outcome's tables. The plain form needs no reminder."""
    return [Bullets(lines(config))] if is_system(config) else []


def observed(config: Config) -> str:
    """Return the expression whose error `run` measures, or nothing where that can only be x."""
    return str(config.get("observe") or next(iter(config["sde"].get("states", ())), ""))


def what_is_measured(config: Config) -> str:
    """Name the error, as "sup error of S"."""
    of_what = observed(config)
    return f"{config['error']} error" + (f" of {of_what}" if of_what else "")


def what_is_observed(config: Config) -> list[str]:
    """Say what a strong error is, where that is not plain."""
    return [*_which_expression(config), *_after_a_stop(config)]


def _after_a_stop(config: Config) -> list[str]:
    if "stop" not in config["sde"]:
        return []
    return [
        "Each grid's path stops at its own time, and keeps its last state up to T. Errors are "
        "those between two such paths, so one that stops while the other goes on counts in full. "
        "For the error of the time itself, add a quantity t."
    ]


def _which_expression(config: Config) -> list[str]:
    if "observe" in config:
        return [f"Strong errors are those of {observed(config)}, which is what observe names."]
    if len(_states(config)) == 1:
        return []
    return [
        f"Strong errors are those of {observed(config)} alone: by default the first state is "
        "observed. For another, or an expression of the states, set observe."
    ]


def _states(config: Config) -> Mapping[str, Config]:
    sde = config["sde"]
    return dict(sde.get("states", {"x": sde}))


def _diffusions(config: Config, state: str) -> dict[str, str]:
    """Return a state's coefficients by Brownian motion. A lone one has the state's own motion."""
    typed = _states(config)[state]["diffusion"]
    by_name = typed if isinstance(typed, Mapping) else {state: typed}
    return {_motion(config, name): text for name, text in by_name.items() if text != "0"}


def _jumps(config: Config, state: str) -> dict[str, str]:
    """Return a state's jump coefficients, by the name of the driver."""
    typed = _states(config)[state]["jump"]
    by_name = typed if isinstance(typed, Mapping) else {_MEASURE: typed}
    jumps = {}
    for name, text in by_name.items():
        driver = name if name in config.get("drivers", ()) else _MEASURE
        if text != "0" and _drivers(config).get(driver):
            jumps[driver] = text
    return jumps


def _drivers(config: Config) -> dict[str, Any]:
    """Return the drivers' measures, by name."""
    unnamed = {_MEASURE: config["measure"]} if config["measure"] else {}
    return unnamed | dict(config.get("drivers", {}))


def _motion(config: Config, name: str) -> str:
    is_clear = name.startswith(_MOTION_LETTERS) and name not in _states(config)
    return name if is_clear else f"W[{name}]"


def _subscript(driver: str) -> str:
    return f"_{driver}" if driver else ""


def _equation(config: Config, name: str) -> str:
    sde = config["sde"]
    state = _states(config)[name]
    compensate = state.get("compensate", sde.get("compensate", "all"))
    terms = [] if state["drift"] == "0" else [f"{_factor(state['drift'])} dt"]
    d = "∘ d" if sde.get("interpretation") == "stratonovich" else "d"
    terms += [f"{_factor(text)} {d}{motion}" for motion, text in _diffusions(config, name).items()]
    for driver, text in _jumps(config, name).items():
        terms.append(_jump_term(_factor(text), _subscript(driver), compensate))
    start = f"{name}({_written(sde.get('t0', 0))}) = {_written(state['x0'])}"
    bounds = f", kept within {_written(state['bounds'])}" if "bounds" in state else ""
    walls = f", reflected into {_written(state['reflect'])}" if "reflect" in state else ""
    return f"d{name} = {' + '.join(terms) or 0}, with {start}{bounds}{walls}"


def _event_lines(sde: Config) -> list[str]:
    found = []
    for event in sde.get("events", ()):
        changes = " and ".join(f"{name} becomes {text}" for name, text in event["set"].items())
        found.append(f"{_occasion(event)}: {changes}")
    if "stop" in sde:
        found.append(f"A path ends when {sde['stop']}")
    return found


def _occasion(event: Config) -> str:
    if "when" in event:
        return f"Each time that {event['when']} turns true"
    at = event["at"]
    if isinstance(at, Mapping):
        first, last = _written(at["from"]), _written(at["to"])
        return f"At {at['count']:,} evenly spaced dates from t = {first} to {last}"
    dates = list(map(_written, at))
    if len(dates) > _MOST_LISTED_DATES:
        dates = [*dates[:2], "...", f"{dates[-1]} ({len(dates):,} dates)"]
    return f"At t = {', '.join(dates)}"


def _jump_term(factor: str, subscript: str, compensate: str) -> str:
    compensated = f"{factor} Ñ{subscript}(dt, dz)"
    raw = f"{factor} N{subscript}(dt, dz)"
    if compensate == "small":
        return f"∫[|z| <= 1] {compensated} + ∫[|z| > 1] {raw}"
    return f"∫ {raw if compensate == 'none' else compensated}"


def _factor(text: str) -> str:
    """Put the text in brackets, unless it is plainly one product."""
    outside = text
    while _BRACKETED.search(outside):
        outside = _BRACKETED.sub("_", outside)
    return text if _ONE_PRODUCT.fullmatch(outside) else f"({text})"


def _motion_lines(config: Config) -> list[str]:
    states_by_motion: dict[str, list[str]] = {}
    for state in _states(config):
        for motion in _diffusions(config, state):
            states_by_motion.setdefault(motion, []).append(state)
    if not states_by_motion:
        return []
    motions = [
        f"{motion} (shared by {', '.join(states)})" if len(states) > 1 else motion
        for motion, states in states_by_motion.items()
    ]
    if len(motions) == 1:
        return [f"Brownian motion: {motions[0]}"]

    correlations = []
    for pair, value in config["sde"].get("correlation", {}).items():
        first, second = (_motion(config, name) for name in pair.split())
        correlations.append(f"corr({first}, {second}) = {_written(value)}")
    if not correlations:
        return [f"Brownian motions, all independent: {', '.join(motions)}"]
    has_other_pairs = len(correlations) < math.comb(len(motions), 2)
    others = ", and 0 for other pairs" if has_other_pairs else ""
    return [
        f"Brownian motions: {', '.join(motions)}",
        f"Correlations: {', '.join(correlations)}{others}",
    ]


def _driver_lines(config: Config) -> list[str]:
    found = []
    has_jumps = False
    for driver, measure in _drivers(config).items():
        states = [state for state in _states(config) if driver in _jumps(config, state)]
        has_jumps |= bool(states)
        where = "shared by" if len(states) > 1 else "in"
        users = ", ".join(states) or "no state"
        found.append(f"Measure of N{_subscript(driver)} ({where} {users}): {_measure(measure)}")
    if has_jumps:
        independent = " Drivers are independent." if len(found) > 1 else ""
        found.append(f"N takes jumps as they are, and Ñ is N less its mean.{independent}")
    return found


def _table_lines(config: Config) -> list[str]:
    tables = config["sde"].get("tables", {})
    return [f"Table {name}, {table['between']}: {_points(table)}" for name, table in tables.items()]


def _points(table: Config) -> str:
    at, values = table["at"], table["values"]
    if len(at) <= _MOST_SHOWN_POINTS:
        return f"{_written(values)} at {_written(at)}"
    text = f"{len(at):,} points from {_written(at[0])} to {_written(at[-1])}"
    if any(isinstance(value, str) for value in values):  # of parameters
        return text
    return f"{text}, with values between {min(values):.6g} and {max(values):.6g}"


def _measure(measure: Any) -> str:
    terms = measure if isinstance(measure, list) else [measure]
    return "; plus ".join(map(settings_text, terms)) or "none, so no jumps"


def _constants(sde: Config) -> str:
    constants = {"T": sde["T"], **sde["parameters"]}
    return ", ".join(f"{name} = {_written(value)}" for name, value in constants.items())


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({settings_text(value)})"
    if isinstance(value, list) and len(value) > _MOST_SHOWN_POINTS:
        first, second, last = map(_written, (*value[:2], value[-1]))
        return f"[{first}, {second}, ..., {last}] ({len(value):,} values)"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return f"{value:.15g}" if isinstance(value, float) else str(value)
