"""How outcomes show in a notebook. `report.notebook` says it, since reports are a layer above."""

from functools import singledispatch


@singledispatch
def as_html(outcome: object) -> str | None:
    return None


class Displayed:
    def _repr_html_(self) -> str | None:
        return as_html(self)
