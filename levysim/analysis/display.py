"""How outcomes show in a notebook.

An outcome cannot import the reports, which are a layer above it. So it calls `as_html`, and
`report.notebook` registers there what each kind of outcome looks like.
"""

from functools import singledispatch


@singledispatch
def as_html(outcome: object) -> str | None:
    return None


class Displayed:
    """An outcome that a notebook shows as its tables and warnings."""

    def _repr_html_(self) -> str | None:
        return as_html(self)
