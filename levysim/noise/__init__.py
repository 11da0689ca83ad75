"""Random streams, large jumps, and how the grids share their noise."""
