"""Whole jobs, as the command line and the Python interface both do them.

`run`, `estimate` and `simulate` are functions, each in the file of its name. `job` has the steps
with which all of them start and finish.
"""
