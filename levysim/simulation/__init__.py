"""Simulated solutions, and their law."""
