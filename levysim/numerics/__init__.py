"""Numerical tools that know nothing of an SDE: tables and their cache, power laws, and roots."""
