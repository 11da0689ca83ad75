"""Couplings: how a coarse grid shares its noise with the benchmark, and keeps its own law."""
