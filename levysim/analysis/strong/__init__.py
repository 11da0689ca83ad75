"""Strong errors: their norms and rates, what the benchmark hides, and verdicts."""
