"""The means of a simulation: of each quantity, and over the config's `times`, with quantiles."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from levysim.arrays import Floats
from levysim.expressions.parser import names_in
from levysim.functionals.quantity import Quantity
from levysim.plan.settings import Settings
from levysim.simulation import quantiles, statistics
from levysim.simulation.caveats import ABSENT
from levysim.simulation.grid import states_and_quantities
from levysim.simulation.paths import Simulation
from levysim.storage.tables import with_indices


def column_of(level: float) -> str:
    """Return the column of curves.csv for a level of `quantiles`, as q0.05."""
    return f"q{level!r}"


def caveat_of_the_mean(simulated: Simulation, method: str, name: str) -> str:
    """Return the label of the mean of a state at T, or of a quantity."""
    of_states = simulated.record["state_caveats"][method]
    if name in of_states:
        return str(of_states[name].get("mean", ""))
    return str(simulated.record["quantity_caveats"][method].get(name, ""))


@np.errstate(all="ignore")
def with_means(simulated: Simulation, study: Settings) -> Simulation:
    """Return the simulation with its tables `means` and `curves`."""
    rows = []
    for method, quantities in simulated.quantities.items():
        for name, values in quantities.items():
            caveat = simulated.record["quantity_caveats"][method].get(name, "")
            rows.append((method, name, *_mean(values, caveat), caveat))
    means = pd.DataFrame(rows, columns=["method", "quantity", "mean", "se", "caveat"])
    columns = ["method", "quantity", "t", "mean", "se", *map(column_of, study.quantiles)]
    curves = pd.DataFrame(list(_curve_rows(simulated, study)), columns=columns)
    return replace(simulated, means=with_indices(means, study.config), curves=curves)


def _mean(values: Floats, caveat: str) -> tuple[float, float]:
    """Return the mean and its standard error, or NaN if it does not exist or a path failed."""
    if not np.isfinite(values).all():
        return math.nan, math.nan
    if values.min() == values.max() and len(values) > 1:  # as at the start: no rounding is added
        return float(values[0]), 0.0
    return (math.nan, math.nan) if caveat == ABSENT else statistics.mean_and_se(values)


def _curve_rows(simulated: Simulation, study: Settings) -> Iterator[tuple[Any, ...]]:
    subjects = [each for each in states_and_quantities(study) if _has_a_curve(each, study)]
    for method, by_name in simulated.state_values.items():
        states = dict(zip(study.sde.variables, by_name.values(), strict=True))
        for subject in subjects:
            caveat = caveat_of_the_mean(simulated, method, subject.name)
            for index, t in enumerate(study.times):
                values = subject({key: x[:, index] for key, x in states.items()}, {})
                levels = _quantiles(values, study, is_a_state=subject.name in by_name)
                yield method, subject.name, t, *_mean(values, caveat), *levels


def _has_a_curve(quantity: Quantity, study: Settings) -> bool:
    """Return whether it is a function of the states alone. One that uses T is of the end."""
    entry = study.config.get("quantities", {}).get(quantity.family or quantity.name, "")
    text = entry["value"] if isinstance(entry, dict) else entry
    return not quantity.functionals and "T" not in names_in(text)


def _quantiles(values: Floats, study: Settings, is_a_state: bool) -> list[float]:
    if not study.quantiles or statistics.has_failed(values, is_a_state):
        return [math.nan] * len(study.quantiles)
    ascending = np.sort(values)
    return [
        statistics.order_statistic(ascending, a) if quantiles.is_given(study, a) else math.nan
        for a in study.quantiles
    ]
