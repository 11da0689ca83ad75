"""Noise in, errors or paths out: with NumPy, or compiled."""
