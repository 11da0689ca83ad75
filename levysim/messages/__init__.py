"""Warnings as values: a check returns a `Diagnostic`, and only `codes.py` holds its English."""

from levysim.messages.codes import Code
from levysim.messages.diagnostic import (
    Diagnostic,
    as_record,
    from_record,
    grouped,
    listing,
    shortened,
)

__all__ = ["Code", "Diagnostic", "as_record", "from_record", "grouped", "listing", "shortened"]
