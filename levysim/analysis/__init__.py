"""Samples into estimates: statistics, rates, warnings and the theorem."""
