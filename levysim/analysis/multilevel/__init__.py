"""Multilevel Monte Carlo (Giles): E P_L = E P_first + the sum of E (P_k - P_(k-1)) up to L."""
