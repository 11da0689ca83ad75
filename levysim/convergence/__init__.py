"""Strong errors, their orders of convergence, the bias of the reference, and verdicts."""
