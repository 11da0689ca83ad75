"""Measures, cuttings, the SDE and its expressions. No I/O and no randomness."""
