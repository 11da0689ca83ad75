"""Python functions in a config, turned into the text of expressions.

`functions` calls each function on the symbols of `operations`, which record each of NumPy's
operations as one of the `formulas`. The text then takes the function's place in the config's tree,
so nothing that reads, stores or runs a config meets a function.
"""
