"""The copies of a study that a derivative needs: its config, read at other values of a parameter.

So the parameter acts wherever it is written, and those that are defined by it follow it.
"""

from collections.abc import Collection
from dataclasses import replace

from levysim.config.document import from_python
from levysim.config.schema import read_plan
from levysim.config.sections import Config
from levysim.errors import InputError
from levysim.functionals.families import stored_number, stored_numbers
from levysim.mlmc.levels import as_needed
from levysim.plan.difference import SHIFTS, Copy, Difference, Sides
from levysim.plan.settings import Settings

_EQUATION = ("sde", "measure", "drivers", "methods")  # the keys on which an estimate's paths depend


class Copies:
    """This makes studies of some members of one entry under `quantities`, with a `derivative`."""

    def __init__(self, study: Settings, names: Collection[str]) -> None:
        self._names = names
        quantities = tuple(each for each in study.quantities if each.name in names)
        self._study = replace(study, quantities=quantities)
        self.key = quantities[0].family or quantities[0].name
        self.parameter = quantities[0].derivative
        sde = study.config["sde"]
        self.value = stored_number(sde["parameters"][self.parameter], sde)

    def study(self, step: float, sides: Sides) -> Settings:
        """Return the study of the derivatives, or raise `InputError` if a copy is refused."""
        lead, *others = (self._at(self.value + shift * step) for shift in SHIFTS[sides])
        if any(list(other.sde.intensities) != list(lead.sde.intensities) for other in others):
            raise InputError("it decides whether an intensity follows the states")
        difference = Difference(self.parameter, step, sides, tuple(others))
        return replace(self._study, sde=lead.sde, quantities=lead.quantities, difference=difference)

    def _at(self, value: float) -> Copy:
        location = f"at {self.parameter} = {value:.12g}"
        read = read_plan(from_python(self._config_at(value), location)).study
        quantities = tuple(each for each in read.quantities if each.name in self._names)
        needed = as_needed(replace(read, quantities=quantities))
        return Copy(needed.sde, needed.quantities)

    def _config_at(self, value: float) -> Config:
        """The values under `for` stay as they are, since the rows are named after them."""
        config = self._study.config
        sde, entry = config["sde"], config["quantities"][self.key]
        entry.pop("exact", None)
        if "for" in entry:
            entry["for"] = {name: stored_numbers(axis, sde) for name, axis in entry["for"].items()}
        sde["parameters"][self.parameter] = value
        kept = {key: config[key] for key in _EQUATION if key in config}
        return kept | {"quantities": {self.key: entry}}
