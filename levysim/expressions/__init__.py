"""Expressions typed in a config, and what can be deduced from their form.

`parser` turns text into a `tree`, whose operators are the entries of the table in `operators`.
The other modules each walk a tree with the rules of that table: `derivatives`, `intervals` (the
range of values), `breakpoints`, `kinks`, `factoring` and `rounding`.
"""
