"""Lévy measures. `measure` defines the notation, and `families` shows how to add a measure."""

from levysim.measures.families import FAMILIES

__all__ = ["FAMILIES"]
