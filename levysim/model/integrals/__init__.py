"""Integrals over time and over jump sizes: tables, clocks and quadrature."""
