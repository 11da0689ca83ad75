"""Whole jobs, as the command line and the Python interface both do them.

Each command is described once, by a `Command` in a file of its own. `performing.perform` takes any
of them through the same steps. `report.writer` is imported only where files are written, since it
brings in matplotlib, which is slow to import.
"""
