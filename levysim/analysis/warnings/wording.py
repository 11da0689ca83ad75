"""Pieces of sentences that several warnings share."""


def listing(values: list[float] | list[int]) -> str:
    return ", ".join(f"{value:g}" for value in values)
