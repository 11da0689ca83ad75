"""Reasons to distrust a result, from the equation and from its paths. `checks.py` lists them."""
