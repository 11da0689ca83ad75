"""Formulas into machine code. It knows no SDE, no noise and no engine."""
