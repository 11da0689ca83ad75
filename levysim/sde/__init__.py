"""The equation: its states, coefficients, events, stop and reflecting bounds."""
