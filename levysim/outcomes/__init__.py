"""The outcome of a run, and that of a sweep."""
