"""Python functions as the text of expressions.

A function is called on `symbols`, which note each of NumPy's `operations` as one of the `formulas`.
The text that comes out must pass a `comparison` with the function. It then takes the function's
place in the config's `tree`, so nothing that reads, stores or runs a config meets a function.
"""
