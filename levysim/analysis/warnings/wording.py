"""Pieces of sentences that several warnings share."""

from levysim.model.sde import Sde


def process_name(sde: Sde, state: int) -> str:
    """The plain form's x is the process X."""
    return "X" if sde.is_plain else sde.states[state].name


def listing(values: list[float] | list[int]) -> str:
    return ", ".join(f"{value:g}" for value in values)
